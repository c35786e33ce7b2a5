"""Who counts as injured, what excuses it, and when what it passes on falls due."""

import pytest

from core.database import execute
from fails.models import Fail
from operations.forecast import forecasts
from operations.models import ForecastNeed, ForecastRisk
from tests.billing.test_migration import migration, unguarded
from tests.fails.test_fault import fails
from tests.fails.test_order_earmarks import split
from tests.fails.test_remedies import decide, facilitate
from tests.market import BOND, DOLLAR, SHARE, refused


def test_cover_counts_once_and_not_from_the_cut_off_and_excuses_the_side_that_has_it(market):
    market.trade("T1", "A-H", "B-H", 100, 10)
    market.trade("T2", "A-H", "B-H", 100, 10)
    market.at("04-08 10:00").trade("ON", "B-H", "C-H", 100, 10)
    market.credit("C", 1000)
    market.at("04-09 17:40").credit("B", 1000)
    market.price(20)
    with refused("not_allowed", "Both sides"):
        decide(market, "compensation")
    with refused("not_allowed", "Both sides"):
        decide(market.at("04-10 09:30"), "compensation", obligation="T2")
    market.price(9)
    decide(market, "compensation")
    with refused("not_allowed", "Both sides"):
        decide(market, "compensation", obligation="T2")
    assert "ON B knock_on open" in fails(market.at("11:30"))

    unguarded("UPDATE fails_fail SET covered_on = NULL")
    execute(migration("fails", "quotes_and_cover").CARRY_OVER)
    covered = Fail.objects.exclude(covered_on=None)
    assert list(covered.values_list("obligation__reference", "participant")) == [("T1", "B")]


def test_a_lost_receipt_is_used_up_by_what_is_passed_on_even_across_a_split(market):
    for buyer in "BCX":
        market.credit(buyer, 1200)
    market.trade("T1", "A-H", "B-H", 100, 10)
    market.trade("T2", "B-H", "C-H", 100, 12)
    split(market, "2026-04-09", 10, 1)
    market.at("04-09 10:00").trade("T3", "B-H", "X-H", 100, 12)
    market.at("17:45").price(20)
    decide(market, "compensation")
    assert "T2 B knock_on open" in fails(market.at("04-10 11:30"))
    decide(market, "compensation", "B", obligation="T2")
    assert "T2 820" in market.report("fails", "obligation compensation")
    assert "T3 B securities open" in fails(market.at("04-13 11:30"))


def test_less_than_a_share_is_compensated_for_its_difference_alone(market):
    market.credit("B", 50)
    market.trade("T1", "A-H", "B-H", 5, 10)
    split(market, "2026-04-09", 1, 10)
    market.at("04-09 17:45").price(20)
    decide(market.at("04-10 10:00"), "compensation")
    assert market.report("fails", "compensation") == ["51"]


def test_an_invoice_that_is_passed_on_falls_due_when_a_correction_cancels_the_receipt(market):
    market.set(event_cap=1000)
    market.credit("B", 1000)
    market.credit("C", 9000)
    market.trade("T1", "A-H", "B-H", 100, 10)
    market.trade("T2", "B-H", "C-H", 100, 10)
    market.trade("T3", "C-H", "K-F", 100, 10)
    market.credit("K", 1000)
    market.at("04-09 17:45").price(20)
    decide(market, "compensation")
    decide(market, "compensation", "C", obligation="T3")
    assert "T3" in market.report("charges", "reference due_date")
    market.at("04-10 10:00").send(
        "obligation_corrections", obligation="T2", reason="In error", cancel="yes"
    )
    assert "T3 2026-04-21" in market.report("charges", "reference due_date")


def test_a_set_does_not_bring_a_waiting_invoice_forward(market):
    market.set(event_cap=1000)
    market.credit("B", 1000)
    market.credit("C", 9000)
    market.trade("T1", "A-H", "B-H", 100, 10)
    market.trade("T2", "B-H", "C-H", 100, 10)
    market.trade("OWN", "B-H", "C-H", 100, 10, BOND)
    market.at("04-09 17:45").price(20)
    market.price(20, BOND)
    decide(market, "compensation")
    market.send("decision_sets", participant="B", decisions="T2 compensation; OWN compensation")
    assert market.report("charges", "reference due_date", "B") == ["OWN 2026-04-20", "T2"]


@pytest.fixture
def through_agent(market):
    """A and B both settle the dollar share in tenge, through K."""
    market.send("rates", currency="USD", rate=500)
    market.send("currency_eligibility", isin=DOLLAR, currency="KZT")
    terms = {"agent": "K", "isin": DOLLAR, "currency": "KZT", "valid_until": "2030-01-01"}
    for party in "AB":
        market.send("currency_agreements", f"AG-{party}", participant=party, rate=500, **terms)
        market.do(f"AG-{party}", "agree", by="K")
        market.do(f"AG-{party}", "approve")
    market.credit("K", 100, "USD")
    return market


def test_a_buyer_is_judged_on_what_it_owes_an_agent_that_both_sides_use(market, through_agent):
    market.trade("T1", "A-H", "B-H", 10, 10, DOLLAR, buyer_currency="KZT", seller_currency="KZT")
    assert fails(market.at("04-09 17:45")) == ["T1 A securities escalated", "T1 B cash escalated"]
    market.price(12, DOLLAR)
    with refused("not_allowed", "Both sides"):
        decide(market, "compensation")


def test_an_advance_pays_a_currency_leg(market, through_agent):
    market.give("A-H", 10, DOLLAR)
    market.trade("T1", "A-H", "B-H", 10, 10, DOLLAR, buyer_currency="KZT")
    facilitate(market.at("04-08 09:30"), "FA", 30_000)
    facilitate(market, "FB", 20_000)
    assert (market.at("11:30").held("B-H", DOLLAR), market.cash("K")) == (10, 50_000)


def test_the_forecast_counts_an_advance_towards_a_currency_leg_once(market, through_agent):
    def shortfalls():
        forecasts.refresh(market.now)
        return list(ForecastNeed.objects.filter(shortfall__gt=0).values_list("party", "shortfall"))

    market.give("A-H", 10, DOLLAR)
    market.give("A-H", 100)
    market.trade("T1", "A-H", "B-H", 10, 10, DOLLAR, buyer_currency="KZT")
    facilitate(market.at("04-07 09:30"), "FA", 30_000)
    assert shortfalls() == [("B", 2_000_000)]
    facilitate(market, "FB", 20_000)
    assert shortfalls() == [] and not ForecastRisk.objects.exists()
    market.trade("T2", "A-H", "B-H", 100, 10)
    assert shortfalls() == [("B", 100_000)]
    facilitate(market, "FC", 1000, "2026-04-09")
    assert shortfalls() == [] and not ForecastRisk.objects.exists()


def test_a_member_gets_back_what_it_paid_its_agent_for_the_part_it_gives_up(market, through_agent):
    market.send("participants", participant="N", name="Custodian N", roles="custodian")
    market.send("accounts", account="N-S", participant="N", type="settlement")
    market.give("A-H", 10, DOLLAR)
    market.credit("B", 50_000)
    market.credit("N", 20_000)
    market.trade("T1", "A-H", "B-H", 10, 10, DOLLAR, buyer_currency="KZT")
    market.at("04-07 15:00").send(
        "give_ups", "G1", obligation="T1", side="buyer", custodian="N", quantity=4
    )
    market.down_until("16:00").at("04-08 10:00").do("G1", "accept", by="N")
    assert (market.at("11:30").held("B-H", DOLLAR), market.held("N-S", DOLLAR)) == (6, 4)
    assert [market.cash(party) for party in "BNK"] == [20_000, 0, 50_000]


def test_a_buyer_that_is_not_at_fault_may_withdraw_but_never_at_night(market):
    market.credit("B", 1000)
    market.trade("T1", "A-H", "B-H", 100, 10)
    market.at("04-10 10:00").granted(
        "withdrawals", "W", participant="B", currency="KZT", amount=1000
    )
    assert market.down_until("20:00").status("W") == "approved"
    assert market.at("04-13 11:40").status("W") == "completed"


def test_a_suspended_participant_trades_only_what_it_lacks(market):
    market.give("B-H", 100)
    market.trade("T1", "A-H", "C-H", 100, 10)
    market.trade("T2", "C-H", "B-H", 25, 10, BOND)
    for party in "AB":
        market.send("participant_statuses", participant=party, status="suspended", reason="Late")
    market.trade("COVER", "K-F", "A-H", 100, 10, market="other")
    with refused("not_allowed", "may buy only"):
        market.trade("MORE", "K-F", "A-H", 1, 10, market="other")
    with refused("not_allowed", "may sell only"):
        market.trade("TOO-MANY", "B-H", "K-F", 14, 20, SHARE, market="other")
    market.trade("RAISE", "B-H", "K-F", 13, 20, SHARE, market="other")


def test_termination_waits_for_a_buy_in_at_the_participants_expense(market):
    market.credit("B", 1000)
    market.trade("T1", "A-H", "B-H", 100, 10)
    decide(market.at("04-09 17:45"), "buy_in", broker_account="X-CSD", advance=1000)
    with refused("not_allowed", "still under way"):
        market.send("participant_statuses", participant="A", status="terminated", reason="Gone")
