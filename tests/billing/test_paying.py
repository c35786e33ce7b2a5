"""An invoice says how to pay it, and the bank credit that quotes it counts once."""

import pytest

from billing import charges
from billing.models import Invoice
from cash.models import BankEntry
from core.acts import operation
from core.messages import label_for
from core.money import Money
from depository.models import Request
from operations.audit.full_audit import first_fault
from tests.cash.test_bank import book, camt, entry, payment
from tests.market import BIC, IBAN, refused
from tests.web.desk import words

OURS = {"name": "Qoima JSC", "bin": "940140000385", "address": "1 Turan, Astana"}
BY_HAND = {"participant": "A", "currency": "KZT", "amount": 100}


def invoiced(market, amount=100, party="A", currency="KZT", **owed):
    with operation(market.act().actor, market.now, "invoice") as act:
        fee = Money(100 * amount, currency)
        line = charges.build_charge(
            act, party, "admission_fee", "F", fee, label_for("admission"), **owed
        )
        charges.create_invoices(act, charges.save_charges([line]), 10)
    return Invoice.objects.latest("pk")


def credit(market, text, amount=100, **more):
    book(market, camt(entry(amount, payment(text), reference="BK1", **more), identity=str(more)))
    return Request.objects.filter(kind="payment_proposals").last()


def unpaid(*invoices):
    return [sum(line.unpaid_minor for line in one.charges.all()) / 100 for one in invoices]


def books(market):
    return [market.cash(holder) for holder in ("@BANK", "@SUSPENSE", "@INCOME", "A")]


def test_an_invoice_names_both_sides_and_how_to_pay(market, visit):
    invoice, payer = invoiced(market), market.person("authoriser", "A", is_administrator=True)
    path, client = f"/portal/invoices/{invoice.pk}/", visit(payer)
    assert "has not yet entered" in client.get(path).text
    with refused("forbidden"):
        market.send("legal_details", by=payer, **OURS)
    with refused("invalid", "BIN"):
        market.send("legal_details", **OURS | {"bin": "940140000384"})
    market.send("legal_details", "D", by=market.person("operator"), **OURS, kbe=15)
    with refused("forbidden", "supervisor"):
        market.do("D", "countersign", by=market.person("operator"))
    assert "Qoima JSC" not in client.get(path).text
    market.do("D", "countersign", by=market.person("supervisor"))
    market.send("legal_details", by=payer, participant="A", name="A <LLP>", address="Almaty")
    market.send("settlement_bank_accounts", currency="KZT", iban=IBAN, bic=BIC)
    page = client.get(path).text
    assert all(text in page for text in (*OURS.values(), "A &lt;LLP&gt;", "Almaty", IBAN, BIC))
    assert f"Payment reference</dt><dd>{invoice}" in page and "has yet to" not in page
    assert client.get(f"{path}?format=pdf").content.startswith(b"%PDF")


def test_a_credit_that_quotes_an_invoice_is_proposed_and_two_people_book_it(market):
    older, quoted = invoiced(market), invoiced(market)
    proposal = credit(market, f"qoima-a for {quoted}".lower())
    assert proposal.waiting_on == ["CSD"] and credit(market, f"qoima-a for {quoted}") == proposal
    market.do(proposal.reference, "approve", by=market.person("operator"))
    assert books(market) == [-100, 100, 0, 0]
    market.do(proposal.reference, "countersign", by=market.person("operator"))
    assert books(market) == [-100, 0, 100, 0] and unpaid(older, quoted) == [100, 0]
    assert f"is received for invoice {quoted}" in market.notices("A") and not first_fault()
    for kind, reference in (("invoice_payments", None), ("cash_credits", "BK1")):
        with refused("not_allowed", "entry B"):
            market.send(kind, reference, **BY_HAND)


@pytest.mark.parametrize("is_hand_first", [True, False])
def test_a_payment_that_was_entered_by_hand_is_only_tied_to_its_credit(market, is_hand_first):
    quoted, other = invoiced(market), invoiced(market, 300)
    if not is_hand_first:
        credit(market, str(quoted))
    market.send("invoice_payments", "HAND", **BY_HAND)
    market.do(credit(market, str(quoted)).reference, "approve")
    assert books(market) == [-100, 0, 100, 0] and sum(unpaid(quoted, other)) == 300


def test_the_injured_come_first_and_an_excess_stays_in_suspense(market):
    fail = invoiced(market, 30, injured="B", owed_to_injured_minor=30_00)
    quoted = invoiced(market)
    market.do(credit(market, str(quoted), 150).reference, "approve")
    assert books(market) == [-150, 20, 100, 0] and market.cash("B") == 30
    assert unpaid(fail, quoted) == [0, 0]


@pytest.mark.parametrize("way", ["reversed", "credited"])
def test_a_proposal_lapses_when_its_credit_goes_another_way(market, way):
    quoted = invoiced(market)
    proposal = credit(market, str(quoted))
    if way == "reversed":
        credit(market, str(quoted), -100, reversal="true")
    else:
        terms = {"treatment": "credit", "participant": "A", "reason": "Phoned"}
        market.send("suspense_allocations", entry=proposal.data["entry"], **terms)
    assert market.status(proposal.reference) == "lapsed" and unpaid(quoted) == [100]


def test_what_is_unclear_is_not_proposed_and_staff_can_name_the_invoice(market):
    ours, theirs = invoiced(market), invoiced(market, party="B")
    dollars = invoiced(market, currency="USD")
    assert not credit(market, f"{ours} and {theirs}", 120)
    terms = {"entry": BankEntry.objects.get(), "treatment": "pay_invoice", "reason": "Phoned"}
    with refused("invalid", "Name an invoice"):
        market.send("suspense_allocations", **terms)
    with refused("not_allowed", "another currency"):
        market.send("suspense_allocations", **terms, invoice=dollars)
    with refused("not_allowed", "100.00"):
        market.send("suspense_allocations", **terms, invoice=ours)
    market.send("suspense_allocations", **terms, invoice=ours, amount=100)
    market.send("suspense_allocations", **terms, invoice=theirs)
    assert books(market) == [-120, 0, 120, 0] and unpaid(ours, theirs) == [0, 80]


def test_staff_and_the_payer_are_told_when_other_debts_take_the_money(market, visit):
    invoiced(market, 30, injured="B", owed_to_injured_minor=30_00)
    quoted = invoiced(market)
    proposal = credit(market, str(quoted))
    told = f"KZT 30.00 pays debts with higher priority (4.5.2.2), so KZT 30.00 of {quoted} remains"
    assert told in words(visit(market.person("operator")).get(f"/admin/requests/{proposal.pk}/"))
    market.do(proposal.reference, "approve")
    assert told in market.notices("A") and unpaid(quoted) == [30]
