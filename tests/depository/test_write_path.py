from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import pytest
from django.core import mail
from django.db import connection

from core.actors import CSD
from core.models import AuditRecord
from core.refusals import Refusal
from depository.models import Participant, Request
from depository.notifications import outbox
from depository.requests import actions, attachments
from tests.market import BIC, IBAN, SHARE, refused

LODGEMENT = {"account": "A-H", "isin": SHARE, "quantity": 5}


def test_a_duplicate_returns_the_first_request_and_other_content_is_refused(market):
    first = market.send("lodgements", "L1", **LODGEMENT)
    assert market.send("lodgements", "L1", **LODGEMENT | {"account": " a-h "}) == first
    with refused("duplicate"):
        market.send("lodgements", "L1", **LODGEMENT | {"quantity": 6})
    assert market.send("lodgements", "L1", **LODGEMENT | {"account": "B-H"}) != first


def test_the_first_code_that_applies_is_given_with_every_fault(market):
    with pytest.raises(Refusal) as caught:
        market.send("lodgements", by="A", account="Z-H", isin="KZX000000014", quantity=0)
    assert [(f.field, f.code) for f in caught.value.faults] == [
        ("isin", "invalid"),
        ("quantity", "invalid"),
        ("account", "unknown"),
    ]


def test_only_the_owner_may_send_and_a_refusal_is_on_the_audit_trail(market):
    for stranger in ("B", CSD, market.person("viewer", "A")):
        with refused("forbidden"):
            market.send("lodgements", by=stranger, **LODGEMENT)
    assert not Request.objects.exists()
    assert AuditRecord.objects.filter(refusal="forbidden").count() == 3


def test_a_manual_credit_needs_a_second_member_of_staff(market):
    operator = market.person("operator")
    market.send("cash_credits", "M1", by=operator, participant="A", currency="KZT", amount=10)
    assert not Request.seen_by(market.person("viewer", "A")).exists()
    for wrong in (operator, market.person("auditor"), market.person("authoriser", "A")):
        with refused("forbidden"):
            market.do("M1", "countersign", by=wrong)
    assert market.cash("A") == 0
    market.do("M1", "countersign", by=market.person("operator"))
    assert market.cash("A") == 10


def test_a_rule_change_needs_a_supervisor(market):
    market.send("parameters", "P1", by=market.person("operator"), name="spread_percent", value=2)
    with refused("forbidden", "supervisor"):
        market.do("P1", "countersign", by=market.person("operator"))
    assert market.do("P1", "countersign", by=market.person("supervisor")).status == "completed"


def test_a_participant_can_require_a_second_person_on_requests_and_actions(market):
    clerk = market.person("submitter", "B")
    boss = market.person("authoriser", "B", is_administrator=True)
    with refused("forbidden", "administrator"):
        market.send("preferences", by=clerk, participant="B", four_eyes="yes")
    market.send("preferences", by=boss, participant="B", four_eyes="yes")

    assert market.send(
        "lodgements", "L1", by=clerk, **LODGEMENT | {"account": "B-H"}
    ).waiting_on == ["B"]
    with refused("not_allowed"):
        market.do("L1", "approve")
    with refused("forbidden"):
        market.do("L1", "countersign", by=market.person("submitter", "B"))
    assert market.do("L1", "countersign", by=boss).waiting_on == [CSD]

    sender = market.person("submitter", "A")
    market.send(
        "transfers", "F1", by=sender, isin=SHARE, quantity=1, from_account="A-H", to_account="B-H"
    )
    market.do("F1", "agree", by=clerk)
    market.do("F1", "edit", by=sender, quantity=1000)
    with refused("not_allowed", "changed"):
        market.do("F1", "countersign", by=boss)
    assert not market.request("F1").agreed


def test_approving_something_that_changed_meanwhile_is_refused(market):
    seen = market.send(
        "transfers", "F1", isin=SHARE, quantity=1, from_account="A-H", to_account="B-H"
    )
    market.do("F1", "edit", by="A", quantity=2)
    with refused("not_allowed", "changed"):
        actions.perform_action(
            market.person("operator"), market.now, seen.pk, "approve", seen_version=seen.version
        )


def test_attachments_have_a_limit(market):
    row = market.send("lodgements", **LODGEMENT)
    large = attachments.AttachedFile("other", "a.pdf", bytes(attachments.MAX_BYTES + 1))
    with refused("invalid", "10 MB"):
        attachments.attach(market.person("submitter", "A"), market.now, row.pk, large)


def test_every_outcome_is_mailed_once_in_the_readers_language(market):
    market.person("submitter", "A", name="reader", language="ru")
    Participant.objects.filter(pk="A").update(email="desk@example.invalid")
    market.send("lodgements", "L1", **LODGEMENT)
    market.do("L1", "reject", reason="No form\r\nBcc: x@example.invalid")
    outbox.send_mail()
    outbox.send_mail()
    last = {message.to[0]: message for message in mail.outbox}
    assert len(mail.outbox) == 4
    assert "L1: rejected. Reason: No form" in last["desk@example.invalid"].subject
    assert "Причина" in last["reader@example.invalid"].body
    assert not any(message.message()["Bcc"] for message in mail.outbox)


def test_a_market_notice_reaches_everyone(market):
    market.send("market_notices", heading="Holiday", text="We are closed on {day}.")
    assert all("We are closed on {day}." in market.notices(party) for party in "ABCXK")


def at_once(*jobs):
    """Each on a connection of its own. Returns how many were not refused."""
    barrier = Barrier(len(jobs))

    def run(job):
        barrier.wait()
        try:
            return bool(job())
        except Refusal:
            return False
        finally:
            connection.close()

    with ThreadPoolExecutor(len(jobs)) as pool:
        return sum(pool.map(run, jobs))


def test_two_simultaneous_requests_cannot_spend_the_same_thing(real_market):
    market = real_market
    market.give("A-H", 100)
    market.credit("A", 100)
    market.granted("bank_accounts", participant="A", currency="KZT", iban=IBAN, bic=BIC)
    for number in range(6):
        market.send("uplifts", f"U{number}", account="A-H", isin=SHARE, quantity=60)

    def withdraw():
        return market.send("withdrawals", participant="A", currency="KZT", amount=60)

    assert at_once(*[withdraw] * 6) == 1
    assert at_once(*(lambda n=n: market.do(f"U{n}", "approve") for n in range(6))) == 1
    assert at_once(*[lambda: market.send("lodgements", "SAME", **LODGEMENT)] * 6) == 6
    assert Request.objects.filter(reference="SAME").count() == 1
    assert (market.locked("A-H"), market.locked("A", "KZT")) == (60, 6000)
