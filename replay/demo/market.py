"""Builds the demo's sample market: a replay of the files in `files/`, and a few scripted cases."""

from collections.abc import Callable
from datetime import date, time
from pathlib import Path

from django.db import transaction

from billing.charges import unpaid
from cash.bank import booking
from core import site
from core.actors import APPLICANT, Actor, replay_actor
from core.acts import operation
from core.clock import combine
from depository.models import DeliveryFailure, Notice, Participant, Request, User
from depository.notifications import inbox
from depository.requests import attachments, submission
from depository.requests.kinds import KINDS
from depository.requests.loading import load
from gateway.bank.reading import read_statements
from operations.forecast import forecasts
from replay.demo import users
from replay.runner import Replay

FILES = Path(__file__).parent / "files"
STARTS_AT = combine(date(2026, 4, 15), time(10, 55))


@transaction.atomic
def create() -> None:
    play(sample(), before_rows=users.create)
    open_the_day()


def sample() -> Replay:
    return Replay(FILES, STARTS_AT, warn=_must_not_happen)


def play(replay: Replay, before_rows: Callable[[], object]) -> None:
    replay.run(before_rows=before_rows)
    for refused in replay.refusals:
        _must_not_happen(str(refused))
    Participant.objects.filter(pk="K").update(four_eyes=True)


def open_the_day() -> None:
    _leave_work_for_second_signers()
    _attach_sample_documents()
    with operation(replay_actor(), STARTS_AT, "book_statement") as act:
        booking.book_statements(act, read_statements((FILES.parent / "statement.sta").read_bytes()))
    _pay_part_of_an_invoice()
    # Notices from the replayed history are neither mailed nor shown as unread.
    history = Notice.objects.filter(at__date__lt=STARTS_AT.date())
    history.update(mailed=True, filed=True)
    for user in User.objects.all():
        inbox.mark_all_read(user.actor, history.latest("pk").pk)
    _bounce_a_mail()
    forecasts.refresh(STARTS_AT)
    site.set_demo_clock(STARTS_AT)


def _actor(username: str) -> Actor:
    return User.objects.get(username=username).actor


def _must_not_happen(text: str) -> None:
    raise ValueError(f"The demo's files are wrong: {text}")


def _leave_work_for_second_signers() -> None:
    credit = {"reference": "M-LATE", "participant": "B", "currency": "KZT", "amount": "250000"}
    submission.submit(_actor("operator"), STARTS_AT, KINDS["cash_credits"], credit)
    lodgement = {
        "reference": "K-LODGE",
        "account": "K-F",
        "isin": "KZX000000021",
        "quantity": "300",
    }
    submission.submit(_actor("custodian"), STARTS_AT, KINDS["lodgements"], lodgement)
    repo = {
        "reference": "PROPOSAL",
        "market": "direct",
        "isin": "KZX000000039",
        "term_days": "14",
        "seller_account": "C-H",
        "buyer_account": "A-H",
        "quantity": "500",
        "rate": "15",
        "coefficient": "-10",
        "risk_level": "5",
    }
    submission.submit(_actor("broker-c"), STARTS_AT, KINDS["repos"], repo)
    application = {
        "reference": "PAF-D",
        "participant": "D",
        "name": "Dormouse Partners",
        "roles": "member",
        "account_types": "house",
        "username": "broker-d",
        "email": "broker-d@demo.invalid",
        **dict.fromkeys(
            ("has_connection", "has_it_support", "has_recovery_site", "has_continuity_plan"), "yes"
        ),
    }
    submission.submit(APPLICANT, STARTS_AT, KINDS["applications"], application)


def _attach_sample_documents() -> None:
    for row in Request.objects.filter(is_open=True).order_by("pk"):
        for name in (request := load(row)).needed_documents():
            sample = attachments.AttachedFile(
                name, f"{name}.txt", b"A sample document for the demo.\n"
            )
            party = min(request.parties_to(name))
            attachments.attach(replay_actor(party), STARTS_AT, row.pk, sample)


def _pay_part_of_an_invoice() -> None:
    """Book a bank notice of a part payment, which then waits in the work queue."""
    invoice = unpaid().filter(currency="KZT", invoice__isnull=False).earliest("invoice").invoice
    notice = (
        ":20:DEMO-0415\n:25:KZ86125KZT5004100100\n:28C:105/1\n:34F:KZT0,\n:13D:2604151030+0500\n"
        f":61:2604150415C500,00NTRFNONREF//BK-041501\n:86:PART PAYMENT OF {invoice}\n-"
    )
    with operation(replay_actor(), STARTS_AT, "book_statement") as act:
        booking.book_statements(act, read_statements(notice.encode()))


def _bounce_a_mail() -> None:
    bounced = Notice.objects.filter(party="B").earliest("pk")
    DeliveryFailure.objects.create(
        outbox=DeliveryFailure.Outbox.MAIL,
        item=bounced.pk,
        party="B",
        address="former-desk@demo.invalid",
        subject=f"Notice {bounced.pk}",
        cause="The mail server refused it: 550 No such user",
        since=bounced.at,
        attempts=1,
    )
