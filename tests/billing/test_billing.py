import pytest

from billing.models import BillingPeriod, Invoice
from core.acts import rolled_back
from core.database import execute
from tests.billing.test_migration import migration, unguarded
from tests.factories import AccountRow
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


@pytest.fixture
def in_april(db):
    """It is 29 April, the last day but one, and A has lodged once."""
    market = Market("2026-04-29 10:00")
    market.load("fees", "activity,price\naccount,10\nlodgement,50")
    market.give("A-H", 1)
    return market


def test_a_month_whose_last_day_is_closed_is_billed_at_the_next_close(in_april):
    in_april.at("19:00").send("calendar", date="2026-04-30", kind="closed")
    in_april.at("05-04 10:00").give("A-H", 1)
    assert in_april.at("05-05 18:00").report("charges", "kind reference amount due_date", "A") == [
        "account_fee 2026-04 20 2026-05-20",
        "lodgement_fee 2026-04 50 2026-05-20",
    ]


def test_a_month_that_gains_a_day_bills_only_that_days_activity_again(in_april):
    in_april.send("calendar", date="2026-04-30", kind="closed")
    in_april.at("19:00").send("calendar", date="2026-04-30", kind="business")
    in_april.at("04-30 10:00").give("A-H", 1)
    assert in_april.at("05-04 18:00").report("charges", "kind amount", "A") == [
        "account_fee 20",
        "lodgement_fee 100",
    ]


def test_a_fee_cannot_be_dated_back_into_what_is_invoiced(billed):
    with refused("too_late", "have been invoiced"):
        billed.send("fees", activity="account", price=99, from_="2026-04-30")
    assert (
        billed.send("fees", activity="account", price=99, from_="2026-05-01").status == "completed"
    )


def test_invoicing_that_is_undone_uses_up_no_number(in_april):
    with rolled_back():
        assert in_april.at("04-30 18:00").report("charges", "due_date")
    in_april.at("04-30 18:00")
    assert sorted(Invoice.objects.values_list("pk", flat=True)) == [1, 2, 3, 4, 5]


def test_billing_goes_on_from_the_last_fees_that_a_release_charged(billed):
    before = list(BillingPeriod.objects.values_list("last_day", "ends_at", "billed_on"))
    unguarded("DELETE FROM billing_billingperiod")
    execute(migration("billing", "billing_periods").CARRY_OVER)
    assert list(BillingPeriod.objects.values_list("last_day", "ends_at", "billed_on")) == before


def test_a_month_that_is_billed_late_counts_the_accounts_that_it_had(in_april):
    in_april.at("19:00").send("calendar", date="2026-04-30", kind="closed")
    in_april.at("05-04 10:00").take("accounts", [AccountRow(account="A-NEW")])
    assert "account_fee 20" in in_april.at("18:00").report("charges", "kind amount", "A")


def test_a_terminated_participant_can_pay_its_fees(billed):
    billed.send("participant_statuses", participant="C", status="terminated", reason="Unpaid")
    billed.send("invoice_payments", participant="C", currency="KZT", amount="11.60")


def test_each_day_bears_interest_at_its_own_rate(billed):
    billed.send("parameters", name="late_interest_percent", value=365, from_="2026-05-25")
    # On 116: three closes at 0.12, the weekend at 0.23, and Monday at 1.16.
    assert "late_interest 1.75" in billed.at("05-25 18:00").report("charges", "kind amount", "A")
