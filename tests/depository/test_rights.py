"""Who may move what, and that four eyes are never two."""

from unittest.mock import patch

import pytest
from django.core.files.base import ContentFile

from cash.models import BankAccount
from core.actors import CSD
from depository.kinds.lodgements import Lodgement
from depository.kinds.transfers import Transfer
from depository.models import User
from depository.requests.debits import DebitRight, securities_debit
from depository.requests.declarations import Sender, staff
from depository.requests.kinds import KINDS
from gateway.models import Upload
from gateway.uploads import uploads
from ledger.journal import Move, post
from tests.market import BIC, IBAN, SHARE, refused

OTHER_IBAN = "KZ75125KZT2069100100"
# Every step that one member of staff may take alone. None moves value, or redirects it.
ALONE = {
    "account_closures.approve",
    "account_files.approve",
    "account_openings.approve",
    "bulk_accounts.approve",
    "nominee_accounts.approve",
    "applications.ask",
    "challenges.approve",
    "compliance_certificates.approve",
    "invoice_queries.answer",
    "lending_agreements.approve",
    "lodgements.approve",
    "market_maker_registrations.approve",
    "product_admissions.approve",
    "responsible_persons.approve",
    "responsible_persons.call_for_certificate",
    "uplifts.issuer_confirmed",
    "waivers.ask",
}
# Kinds that staff enter alone: their approval needs a colleague, or they book nothing.
ENTERED_ALONE = {
    "applications",
    "distributions",
    "redemptions",
    "reorganisations",
    "powers_of_attorney",
    "market_notices",
    "break_notes",
    "registry_holdings",
}


def staff_actions():
    for kind in KINDS.values():
        for action in kind.actions.values():
            if action.by is staff or "staff" in action.by.__name__:
                yield kind, action


def test_every_staff_step_needs_a_second_person_unless_it_is_listed(market):
    def is_alone(kind, action):
        fresh = kind()
        fresh.request = market.row("W1")  # Pending, and entered by nobody who has since left.
        return not action.needs_four_eyes(fresh)

    market.credit("A", 10)
    market.send("withdrawals", "W1", participant="A", currency="KZT", amount=1)
    alone = {
        f"{kind.name}.{action.name}"
        for kind, action in staff_actions()
        if action.name != "reject" and is_alone(kind, action)
    }
    assert alone == ALONE
    entered = [kind for kind in KINDS.values() if Sender.STAFF in kind.senders]
    assert {kind.name for kind in entered if not kind.four_eyes} == ENTERED_ALONE


@pytest.fixture
def two(market):
    return market.person("operator"), market.person("operator")


def needs_four_eyes(market, two, reference, action, **values):
    before = market.status(reference)
    assert market.do(reference, action, by=two[0], **values).status == before
    with refused("forbidden", "own entry"):
        market.do(reference, "countersign", by=two[0])
    with refused("forbidden", "own entry"):
        market.do(reference, action, by=two[0], **values)
    return market.do(reference, "countersign", by=two[1]).status


def register_account(market, iban):
    return market.send(
        "bank_accounts", participant="A", currency="KZT", iban=iban, bic=BIC
    ).reference


def test_one_operator_cannot_lodge_advance_redirect_pay_or_cancel(market, two):
    market.granted("lodgements", "L1", account="A-H", isin=SHARE, quantity=10)
    assert needs_four_eyes(market, two, "L1", "confirm") == "completed"
    market.trade("T1", "A-H", "B-H", 1, 5)
    market.send(
        "facilitations",
        "F1",
        participant="B",
        currency="KZT",
        amount=5,
        settlement_date="2026-04-08",
    )
    market.attach("F1", "B", "evidence")
    assert needs_four_eyes(market, two, "F1", "approve") == "advanced"
    assert needs_four_eyes(market, two, register_account(market, IBAN), "approve") == "completed"
    market.credit("A", 10)
    market.send("withdrawals", "W1", participant="A", currency="KZT", amount=10)
    assert needs_four_eyes(market, two, "W1", "approve") == "approved"
    assert needs_four_eyes(market, two, "W1", "reject", reason="Asked") == "rejected"
    days = {"record_date": "2026-04-07", "payment_date": "2026-04-08"}
    market.granted("distributions", "D1", isin=SHARE, amount_per_unit=1, **days)
    assert needs_four_eyes(market, two, "D1", "cancel", reason="Wrong") == "cancelled"


def test_one_operator_cannot_correct_a_trade_or_move_an_account(market, two):
    market.trade("T1", "A-H", "B-H", 1, 1)
    market.send("obligation_corrections", "C1", by=two[0], obligation="T1", price=2, reason="Typo")
    with refused("forbidden", "own entry"):
        market.do("C1", "countersign", by=two[0])
    assert market.obligation("T1").price == 1
    terms = {"participant": "K", "receiver": "B", "scope": "all", "reason": "Leaving"}
    market.send("account_moves", "M1", by="K", **terms)
    market.do("M1", "agree", by="B")
    assert needs_four_eyes(market, two, "M1", "approve") == "completed"


def test_a_colleague_who_takes_the_same_step_signs_it_and_another_step_must_wait(market, two):
    market.granted("lodgements", "L1", account="A-H", isin=SHARE, quantity=10)
    market.do("L1", "confirm", by=two[0], quantity=4)
    with refused("not_allowed", "Another action"):
        market.do("L1", "confirm", by=two[1], quantity=10)
    assert market.do("L1", "confirm", by=two[1], quantity=4).status == "incomplete"


def test_a_step_that_declares_no_debit_can_move_nothing(market, two):
    market.give("B-H", 10)

    def steal(request, act):
        post(act, "theft", "", [Move("B-H", "A-H", SHARE, 10)])

    market.send("lodgements", "L1", account="A-H", isin=SHARE, quantity=1)
    with patch.object(Lodgement, "grant", steal):
        with refused("forbidden", "a debit to B-H"):
            market.do("L1", "approve")
        with refused("forbidden", "two members of staff"):
            market.do("L1", "approve", by=two[0])


@pytest.mark.parametrize("right", list(DebitRight))
def test_a_declared_right_must_really_hold(market, right):
    def claimed(request, act):
        return [securities_debit(request.to_account, request.product, right)]

    with patch.object(Transfer, "debits", claimed), refused("forbidden", "a debit to B-H"):
        market.send("transfers", isin=SHARE, quantity=1, from_account="A-H", to_account="B-H")


def test_no_account_bears_the_depositorys_code(market):
    with refused("invalid", "account: The code CSD"):
        market.send("account_openings", by="A", participant="A", account="csd", type="house")


def test_a_new_bank_account_ends_the_withdrawals_that_were_signed_for_the_old(market):
    market.do(register_account(market, IBAN), "approve")
    market.credit("A", 10)
    market.granted("withdrawals", "W1", participant="A", currency="KZT", amount=10)
    market.do(register_account(market, IBAN), "approve")
    assert market.status("W1") == "approved"
    market.do(register_account(market, OTHER_IBAN), "approve")
    assert (market.status("W1"), market.locked("A", "KZT")) == ("rejected", 0)
    assert BankAccount.objects.get().iban == OTHER_IBAN


def test_an_advance_is_signed_for_the_sum_that_was_shown(market, two):
    market.set(event_cap=3)
    market.trade("T1", "A-H", "B-H", 1, 5)
    market.send(
        "facilitations",
        "F1",
        participant="B",
        currency="KZT",
        amount=5,
        settlement_date="2026-04-08",
    )
    market.attach("F1", "B", "evidence")
    market.do("F1", "approve", by=two[0])
    market.set(event_cap=100)
    with refused("not_allowed", "figures have changed"):
        market.do("F1", "countersign", by=two[1])


def test_what_a_removed_user_entered_cannot_be_signed(market, two, visit):
    row = market.send("cash_credits", "M1", by=two[0], participant="A", currency="KZT", amount=5)
    market.send("user_changes", username=two[0].name, active="no")
    with refused("not_allowed", "no longer authorised"):
        market.do("M1", "countersign", by=two[1])
    assert "no longer authorised" in visit(two[1]).get(f"/admin/requests/{row.pk}/").text
    assert market.do("M1", "discard", by=two[1]).status == "discarded"


def test_staff_are_warned_of_a_request_whose_sender_has_been_removed(market, two, visit):
    clerk = market.person("submitter", "A")
    row = market.send("lodgements", by=clerk, account="A-H", isin=SHARE, quantity=1)
    market.send("user_changes", participant="A", username=clerk.name, active="no")
    assert not User.objects.get(pk=clerk.user_id).is_active
    assert "no longer authorised" in visit(two[0]).get(f"/admin/requests/{row.pk}/").text


def sent_on(market, actor, kind, text):
    upload = uploads.receive(actor, market.now, kind, "file.csv", ContentFile(text.encode()), "web")
    uploads.accept(actor, market.now, upload, good_rows_only=True)
    return upload


def countersigned(market, upload, by):
    [signature] = KINDS["file_signatures"].in_status("unsigned")
    market.do(signature.reference, "countersign", by=by)
    uploads.process_waiting()
    return Upload.objects.get(pk=upload.pk)


def test_a_row_that_the_preview_refused_is_never_imported(market, two):
    rows = "reference,participant,currency,amount\nM1,A,KZT,1\nM2,NEW,KZT,900000000"
    upload = sent_on(market, two[0], "cash_credits", rows)
    market.send("participants", participant="NEW", name="Broker N", roles="member")
    upload = countersigned(market, upload, two[1])
    assert (upload.status, upload.taken, upload.refused) == ("done", 1, 1)
    assert (market.cash("A"), market.cash("NEW")) == (1, 0)


def test_a_bulk_row_that_the_preview_refused_is_never_imported(market, two):
    upload = sent_on(
        market, two[0], "holdings", f"account,isin,quantity\nA-H,{SHARE},1\nN,{SHARE},9"
    )
    market.send("accounts", account="N", participant="A", type="house")
    countersigned(market, upload, two[1])
    assert (market.held("A-H"), market.held("N")) == (1, 0)


def test_a_file_of_withdrawals_is_signed_for_the_iban_that_it_showed(market):
    market.do(register_account(market, IBAN), "approve")
    market.credit("A", 10)
    clerk, signer = market.person("submitter", "A"), market.person("authoriser", "A")
    market.send("preferences", participant="A", four_eyes="yes")
    upload = sent_on(
        market, clerk, "withdrawals", "reference,participant,currency,amount\nW1,A,KZT,5"
    )
    assert IBAN in str(upload.shown_rows()[-1].rows[0][2])
    market.do(register_account(market, OTHER_IBAN), "approve")
    upload = countersigned(market, upload, signer)
    assert (upload.taken, market.locked("A", "KZT")) == (0, 0)
    assert "differ from the preview" in upload.faults.get().message


def test_a_file_of_approvals_does_not_approve_what_was_edited_since(market, two):
    market.send("transfers", "T1", isin=SHARE, quantity=1, from_account="A-H", to_account="B-H")
    upload = sent_on(market, two[0], "actions", "reference,action\nT1,approve")
    market.do("T1", "edit", by="A", quantity=1000)
    assert countersigned(market, upload, two[1]).refused == 1
    assert market.status("T1") == "pending" and CSD in market.row("T1").waiting_on


def test_a_statement_credits_nobody_that_its_preview_did_not(market, two):
    statement = (
        ":20:S\n:25:KZ1\n:28C:1\n:60F:C260406KZT0,00\n:61:2604060406C9,00NTRFNONREF//B1\n"
        ":86:QOIMA-NEW\n:62F:C260406KZT9,00\n"
    )
    upload = sent_on(market, two[0], "bank_statement", statement)
    market.send("participants", participant="NEW", name="Broker N", roles="member")
    assert countersigned(market, upload, two[1]).status == "failed"
    assert market.cash("NEW") == 0
