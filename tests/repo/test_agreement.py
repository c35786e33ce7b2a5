"""The Agreement on direct repo, clause by clause."""

from decimal import Decimal

import pytest

from billing.models import Debt
from core.actors import replay_actor
from depository.models import Request
from gateway.uploads import action_rows
from operations.audit.full_audit import faults
from tests.market import BOND, refused
from tests.repo.conftest import close, repo


@pytest.fixture
def called(desk):
    """On Tuesday the price falls 6%, and B calls for 54,000."""
    repo(desk, term_days=10)
    desk.at("04-07 10:00").price(940, BOND)
    desk.do("R1", "call", by="B")
    return desk


def closing_leg(desk):
    return Decimal(desk.obligation("R1/close").amount_minor) / 100


def test_clauses_15_to_21_the_entitled_side_is_told_and_may_call_until_half_past_twelve(desk):
    repo(desk)
    desk.price("950.01", BOND)
    with refused("not_allowed", "16"):
        desk.do("R1", "call", by="B")
    desk.price(950, BOND)
    assert "B may make a margin call for KZT 45,000.00" in desk.notices("B")
    with refused("forbidden"):
        desk.do("R1", "call", by="A")
    with refused("too_late"):
        desk.at("12:30").do("R1", "call", by="B")
    desk.price(1050, BOND)
    assert desk.at("04-07 09:00").row("R1").waiting_on == ["A"]


def test_clauses_22_and_24_to_26_the_call_fixes_the_sum_which_is_paid_by_five(called):
    called.price(800, BOND)
    with refused("forbidden"):
        called.do("R1", "pay", by="B")
    called.at("16:59").do("R1", "pay", by="A")
    assert called.cash("A") == 846_000


def test_clauses_10_23_and_27_to_30_returns_and_interest_are_netted_into_the_closing(called):
    called.do("R1", "pay", by="A")
    called.at("04-09 10:00").price(1000, BOND)
    called.do("R1", "call", by="A")
    called.do("R1", "pay", by="B")
    # All 54,000 came back after two days: 54,000 × 14.6% × 2 ÷ 365 = 43.20.
    assert closing_leg(called) == 903_600 - Decimal("43.20")
    called.at("04-10 10:00").price(1100, BOND)
    called.do("R1", "call", by="A")
    called.do("R1", "pay", by="B")
    # B's 90,000 is held for six days: 216.00.
    assert closing_leg(called) == 903_600 - Decimal("43.20") + 90_216


def test_clause_30_a_return_settles_with_the_closing_leg(called):
    called.do("R1", "pay", by="A")
    called.credit("A", 3600)
    close(called.at("04-16 10:00"))
    # 54,000 for nine days earns 194.40.
    assert (called.status("R1"), called.cash("A")) == ("closed", Decimal("194.40"))
    assert not called.request("R1").record.compensation_payments.filter(returned_on=None).exists()


def test_clause_45_a_late_return_is_a_debt_and_the_repo_closes(desk):
    repo(desk, term_days=2)
    desk.at("04-07 10:00").price(1100, BOND)
    desk.do("R1", "call", by="A")
    desk.do("R1", "pay", by="B")
    desk.granted("withdrawals", participant="A", currency="KZT", amount=89_000)
    close(desk.at("04-08 10:00"))
    assert (desk.status("R1"), desk.at("17:30").status("R1")) == ("open", "closed")
    assert (desk.cash("A"), desk.held("A-H", BOND), faults()) == (280, 5000, [])
    owed = Debt.objects.values_list("reference", "debtor", "creditor", "amount_minor")
    assert list(owed) == [("R1/return", "A", "B", 9_003_600)]
    desk.at("04-10 10:00").credit("A", 100_000)
    assert (list(owed.all()), faults()) == ([("R1/return", "A", "B", 9_030_611)], [])
    desk.do("R1/return", "pay", by="A")
    # Two days at 0.15% of 90,036 are 270.11.
    assert (desk.cash("A"), list(owed.all())) == (Decimal("9973.89"), [])


def test_clause_31_a_payment_waits_for_its_confirmer(called):
    called.granted("account_amendments", account="A-H", confirmer="K")
    assert called.do("R1", "pay", by=called.person("submitter", "A")).waiting_on == ["K"]
    assert called.cash("A") == 900_000
    called.do("R1", "confirm_payment", by="K")
    assert called.cash("A") == 846_000


@pytest.mark.parametrize("ending", ["annulled", "terminated"])
def test_clauses_32_and_43_payments_are_not_returned_if_the_closing_never_happens(called, ending):
    called.do("R1", "pay", by="A")
    if ending == "annulled":
        called.send("repo_annulments", "N1", repo="R1")
        called.do("N1", "agree", by="B")
    called.at("04-16 17:30")
    assert (called.status("R1"), called.cash("A")) == (ending, 846_000)


@pytest.mark.parametrize(
    ("price", "caller", "amount"), [(940, "B", "900966.58"), (1060, "A", "900473.42")]
)
def test_clauses_12_and_44_closing_on_demand_at_five_points_more_or_less(
    desk, price, caller, amount
):
    repo(desk, term_days=10)
    desk.at("04-07 10:00").price(price, BOND)
    desk.do("R1", "call", by=caller)
    with refused("not_allowed"):
        desk.do("R1", "demand", by=caller)
    with refused("too_late", "24"):
        desk.at("17:00").do("R1", "pay", by="A" if caller == "B" else "B")
    desk.at("04-08 12:29").do("R1", "demand", by=caller)
    # 900,000 × (14.6 ± 5)% × 2 ÷ 365
    assert desk.report("repos", "closing_date closing_amount") == [f"2026-04-08 {amount}"]
    desk.credit("A", 1000)
    close(desk) if caller == "A" else desk.do("R1", "ready", by="A")
    assert desk.status("R1") == "closed"


def test_clause_12_the_demand_lapses_at_half_past_twelve(called):
    with refused("too_late", "12, 44"):
        called.at("04-08 12:30").do("R1", "demand", by="B")


@pytest.mark.parametrize("event", ["reorganisation", "corporate_action"])
def test_clauses_11_38_and_39_early_closing_on_the_day_of_performance(desk, event):
    desk.credit("A", 1000)
    repo(desk, term_days=30)
    with refused("not_allowed", "33, 38, 39"):
        desk.do("R1", "close_early", by="B")
    desk.at("04-07 10:00").send("issuer_events", issuer="Steppe", event=event)
    desk.do("R1", "close_early", by="B")
    assert desk.report("repos", "closing_date") == ["2026-04-09"]
    close(desk.at("04-08 10:00"))
    assert desk.report("repos", "status closing_date closing_amount") == [
        "closed 2026-04-08 900720"
    ]


def test_clause_33_two_unpriced_weeks_allow_early_closing(desk):
    repo(desk, term_days=30)
    desk.now = desk.moment("04-17 10:00")
    with refused("not_allowed"):
        desk.do("R1", "close_early", by="A")
    desk.now = desk.moment("04-20 10:00")
    desk.do("R1", "close_early", by="A")
    assert desk.report("repos", "closing_date") == ["2026-04-22"]


def test_clauses_33_and_38_what_came_before_the_term_does_not_count(desk):
    desk.now = desk.moment("04-16 10:00")
    repo(desk, by="A", term_days=30)
    desk.send("issuer_events", issuer="Steppe", event="reorganisation")
    desk.now = desk.moment("10:05")
    desk.do("R1", "confirm", by="B")
    desk.now = desk.moment("04-29 10:00")
    with refused("not_allowed"):
        desk.do("R1", "close_early", by="A")
    desk.now = desk.moment("04-30 10:00")
    assert desk.do("R1", "close_early", by="A").status == "open"


def test_clause_11_the_two_business_days_are_counted_again(desk):
    repo(desk, term_days=30)
    desk.send("issuer_events", issuer="Steppe", event="reorganisation")
    desk.do("R1", "close_early", by="B")
    desk.send("calendar", date="2026-04-07", kind="closed")
    assert desk.report("repos", "closing_date closing_amount") == ["2026-04-09 901080"]


def test_clause_36_income_is_owed_as_far_as_it_was_received_and_a_row_of_actions_pays_it(desk):
    repo(desk)
    repo(desk, "R2")
    desk.granted("transfers", isin=BOND, quantity=1600, from_account="B-H", to_account="X-H")
    dates = {"record_date": "2026-04-06", "payment_date": "2026-04-07"}
    desk.granted("distributions", "D1", isin=BOND, amount_per_unit=10, **dates)
    before = desk.at("04-07 10:00").cash("A")
    row = {"reference": "R1/D1", "action": "pay"}
    action_rows.apply_action(replay_actor("B"), desk.now, row)
    assert desk.cash("A") - before == 4000
    listed = desk.report("requests", "kind reference status", "A")
    assert [row for row in listed if "repo" in row] == ["repo_income R1/D1 completed"]


def test_clause_35_income_goes_back_along_a_chain_as_each_buyer_receives_it(desk):
    def owed():
        return sorted(Debt.objects.values_list("reference", "debtor", "amount_minor"))

    desk.credit("C", 900_000)
    repo(desk, "R1", quantity=600)
    repo(desk, "R2", quantity=600)
    desk.give("B-H", 100, BOND)
    repo(desk, "ON", seller_account="B-H", buyer_account="C-H")
    dates = {"record_date": "2026-04-06", "payment_date": "2026-04-07"}
    desk.granted("distributions", "D1", isin=BOND, amount_per_unit=10, **dates)
    desk.at("04-07 09:00").do("ON/D1", "pay", by="C", amount=1)
    assert owed() == [("ON/D1", "C", 999_900), ("R1/D1", "B", 300_000)]
    desk.do("ON/D1", "pay", by="C")
    assert owed() == [("R1/D1", "B", 300_000), ("R1/D1~2", "B", 300_000), ("R2/D1", "B", 600_000)]
    assert faults() == []


def test_clause_34_principal_counts_as_the_sellers_payment(desk):
    repo(desk, term_days=10)
    desk.granted(
        "redemptions",
        isin=BOND,
        record_date="2026-04-06",
        payment_date="2026-04-07",
        amount_per_unit=100,
        partial="yes",
    )
    desk.at("04-07 09:00")
    # 100,000 for nine days earns 360.
    assert closing_leg(desk) == 903_600 - 100_360


def test_clauses_35_36_46_and_47_income_is_passed_on_with_interest_if_late_and_the_debt_first(desk):
    repo(desk, term_days=30)
    repo(desk, "KEPT", term_days=30, buyer_keeps_income="yes")
    desk.granted(
        "distributions",
        isin=BOND,
        record_date="2026-04-06",
        payment_date="2026-04-07",
        amount_per_unit=10,
    )
    desk.at("04-07 09:00")
    debt = Request.objects.get(kind="repo_income")
    assert (debt.waiting_on, debt.due_at) == (["B"], desk.moment("04-21 18:00"))
    desk.now = desk.moment("04-23 10:00")
    desk.do(debt.reference, "pay", by="B", amount=10_000)
    # Two days late: 10,000 × 14.6% × 2 ÷ 365 = 8.00, which itself bears no interest.
    owed = desk.request(debt.reference)
    assert (owed.unpaid_minor, owed.interest_minor, owed.status) == (0, 800, "pending")
    listed = Debt.objects.filter(kind="repo_income")
    assert list(listed.values_list("debtor", "creditor", "amount_minor")) == [("B", "A", 800)]
    assert faults() == []
    assert desk.do(debt.reference, "pay", by="B").status == "completed"
    assert not listed.exists()
