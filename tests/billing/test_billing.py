import pytest

from depository.models import Invoice
from tests.market import SHARE, Market, refused


@pytest.fixture
def billed(db):
    """A owes 116.00 for April: two accounts, a lodgement and a settlement, and 16% tax."""
    market = Market("2026-04-28 10:00")
    market.set(tax_percent=16, late_interest_percent="36.5")
    market.load(
        "fees",
        "activity,price,from\naccount,10,\nlodgement,50,\nsettlement,5,\nsettlement,30,2026-04-30",
    )
    market.give("A-H", 1)
    market.trade("T1", "A-H", "B-H", 1, 1, SHARE)
    market.credit("B", 1)
    return market.at("04-30 18:00")


def test_fees_are_invoiced_at_the_months_last_close_at_the_price_of_their_day(billed):
    assert billed.report("charges", "kind amount due_date", "A") == [
        "account_fee 20 2026-05-19",
        "lodgement_fee 50 2026-05-19",
        "settlement_fee 30 2026-05-19",
        "tax 16 2026-05-19",
    ]


def test_late_interest_runs_on_what_is_unpaid_and_payments_cannot_exceed_the_invoice(billed):
    payment = {"participant": "A", "currency": "KZT"}
    with refused("not_allowed", "116.00"):
        billed.send("invoice_payments", amount="116.01", **payment)
    billed.send("invoice_payments", amount=16, **payment)
    billed.at("05-22 10:00").send("invoice_payments", amount=100, **payment)
    billed.at("05-25 18:00")
    assert "late_interest 0.30" in billed.report("charges", "kind amount", "A")
    assert billed.cash("A") == 1


def test_an_invoice_can_be_queried_for_thirty_business_days(billed):
    query = {"invoice": Invoice.objects.get(participant="A"), "question": "Why?"}
    with refused("forbidden"):
        billed.send("invoice_queries", by="B", **query)
    billed.now = billed.moment("06-17 17:00")
    billed.send("invoice_queries", "IQ", **query)
    assert billed.do("IQ", "answer", answer="See the schedule.").status == "answered"
    billed.now = billed.moment("06-18 09:00")
    with refused("too_late", "7.6.6"):
        billed.send("invoice_queries", **query)
