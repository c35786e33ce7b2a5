"""Nothing that a user types passes for a subject of Qoima's own in the audit trail."""

from contextlib import suppress

import pytest
from django.core.files.base import ContentFile

from cash.bank import debits
from core.acts import Act, record_refusal
from core.messages import msg
from core.models import AuditRecord
from core.refusals import Invalid, Refusal
from depository.notifications import outbox
from gateway.uploads import uploads
from tests.market import BIC, IBAN, SHARE
from tests.web.test_applications import apply  # noqa: F401
from web.staff.views import postings


def test_names_and_references_are_marked_as_such(market):
    sender, name = market.person("submitter", "B"), debits.RECOVERY_SUBJECT
    uploads.receive(sender, market.now, "transfers", name, ContentFile(b"x\n"), uploads.WEB)
    with suppress(Refusal):
        market.send("lodgements", name, sender, account="NONE", isin=SHARE, quantity=1)
    market.take(
        "lodgements", [{"reference": name, "account": "NONE", "isin": SHARE, "quantity": 1}]
    )
    subjects = AuditRecord.objects.filter(subject__contains=name).values_list("subject", flat=True)
    assert set(subjects) == {f"file:{name}", f"reference:{name}"}


@pytest.fixture
def released(market):
    """Records a file and a refused reference as the releases did."""
    stranger = market.person("submitter", "B", name="stranger")

    def record(name):
        Act.of(stranger, market.now, name="upload").audit(name, msg("Attached {name}", name=name))
        record_refusal(stranger, market.now, "submit transfers", name, Invalid("No."))

    return record


def test_a_releases_record_holds_no_payment(market, released):
    market.granted("bank_accounts", participant="A", currency="KZT", iban=IBAN, bic=BIC)
    market.credit("A", 10)
    released(debits.RECOVERY_SUBJECT)
    market.at("12:00").granted("withdrawals", participant="A", currency="KZT", amount=10)
    assert not debits.held_withdrawals()


def test_nor_does_it_enter_a_history(market, released, visit):
    row = market.send("lodgements", account="A-H", isin=SHARE, quantity=1)
    released(row.subject)
    assert "stranger" not in visit(market.person("auditor")).get(f"/admin/requests/{row.pk}/").text
    assert postings._people([row])[1] == []


def test_nor_does_it_prove_the_mail_server(released, settings):
    settings.EMAIL_BACKEND = outbox.SMTP
    released(outbox._server_name())
    assert not outbox.has_delivered()


def test_nor_does_it_count_as_an_application(released, apply):  # noqa: F811
    released("network:1@example.invalid")
    assert "is received" in apply()
