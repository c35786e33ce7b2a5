"""A broker risks no more than its own trades make it, and uses nothing that is the fund's."""

import pytest

from cash.withdrawals import withdrawable_minor
from core.actors import replay_actor
from core.acts import operation, rolled_back
from fails.models import MarketOrder
from tests.fails.test_fault import fails
from tests.fails.test_order_earmarks import dividend, same_day_fill, split
from tests.fails.test_orders import assert_ended, buy_in, close_out, fill  # noqa: F401
from tests.fails.test_remedies import decide
from tests.market import BOND, SHARE, refused

pytestmark = pytest.mark.slow


def test_a_broker_adds_only_what_the_advance_lacks_for_an_early_fill(market, buy_in):  # noqa: F811
    fill(market, "F1", 60, 30)
    fill(market.at("04-13 10:00"), "F2", 40, 10)
    with rolled_back():
        market.credit("X", 400)
        assert withdrawable_minor(market.at("17:00").act(), "X", "KZT") == 10_000
        assert fails(market.at("04-14 11:30")) == ["T1 A securities bought_in"]
        assert market.at("04-15 11:30").held("B-H") == 100
        assert_ended(market, brokerage=400)
    assert "F1 X cash open" in fails(market.at("04-14 13:10"))
    market.credit("X", 300)
    assert market.at("13:40").held("X-CSD") == 60
    assert_ended(market.at("04-15 11:30"), brokerage=300)


def test_a_broker_is_not_blamed_while_its_sale_awaits_a_decision(market, close_out):  # noqa: F811
    market.at("11:40").give("K-F", 1, BOND)
    market.trade("ELSE", "K-F", "C-H", 1, 900, BOND, market="other", settlement_date="2026-04-10")
    assert {"SALE C cash escalated", "T1/broker X knock_on open"} <= {
        *fails(market.at("04-16 17:45"))
    }


def test_a_suspended_broker_can_sell_what_it_holds_for_an_order(market, close_out):  # noqa: F811
    market.at("11:40").give("K-F", 1, BOND)
    market.trade("ELSE", "K-F", "C-H", 1, 900, BOND, market="other", settlement_date="2026-04-10")
    decide(market.at("04-15 17:45"), "cancel", "C")
    market.send("participant_statuses", participant="X", status="suspended", reason="Late")
    fill(market.at("04-16 10:00"), "AGAIN", 100, 9, seller="X-CSD", buyer="K-F")
    assert_ended(market.at("04-20 11:30"), brokerage=0)


def test_an_off_market_fill_that_does_not_come_excuses_nothing(market, buy_in):  # noqa: F811
    market.trade("F1", "C-H", "X-CSD", 100, 12, market="other")
    market.send("fills", obligation="T1", trade="F1")
    assert "T1/replacement X securities escalated" in fails(market.at("04-15 17:45"))
    with refused("not_allowed", "off-market"):
        decide(market, "compensation", "X")
    with rolled_back():
        market.at("04-16 10:00").give("C-H", 100)
        assert market.at("11:30").held("B-H") == 100
        assert_ended(market, brokerage=0)
    market.send("obligation_corrections", obligation="F1", cancel="yes", reason="Undelivered")
    fill(market.at("04-16 10:00"), "F2", 100, 11)
    assert market.at("04-20 11:30").held("B-H") == 100
    assert_ended(market, brokerage=0)


def test_a_fill_in_the_new_units_counts_so_before_its_split_is_approved(market, buy_in):  # noqa: F811
    terms = {"record_date": "2026-04-10", "new_units": 2, "old_units": 1}
    market.send("reorganisations", "S1", isin=SHARE, **terms)
    fill(market.at("04-13 10:00"), "F1", 100, 6)
    with rolled_back():
        fill(market, "F2", 100, 6)
        market.do("S1", "approve")
        assert market.at("04-15 11:30").held("B-H") == 200
        assert_ended(market, brokerage=0)
    market.at("04-13 12:00").do("S1", "approve")
    fill(market, "F2", 100, 6)
    assert market.at("04-15 11:30").held("B-H") == 200
    assert market.report("charges", "kind amount") == ["market_loss 200"]


def test_a_unit_that_a_split_leaves_over_is_sold_against_the_loss(market):
    market.give("K-F", 200)
    for reference, buyer, quantity in (("T1", "B", 55), ("T2", "C", 145)):
        market.credit(buyer, quantity * 10)
        market.trade(reference, "A-H", f"{buyer}-H", quantity, 10)
    split(market, "2026-04-10", 3, 2)
    decide(market.at("04-09 17:45"), "buy_in", broker_account="X-CSD", advance=2400)
    fill(market.at("04-10 10:00"), "F1", 200, 12)
    market.at("04-14 12:00").trade("ODD", "X-CSD", "K-F", 1, 8)
    market.send("fills", obligation="T2", trade="ODD", brokerage=1)
    assert market.at("04-16 11:30").report("charges", "reference kind amount") == [
        "T1 market_loss 110",
        "T2 brokerage 1",
        "T2 market_loss 282",
    ]
    assert_ended(market, brokerage=1)


def test_income_reaches_an_order_that_a_release_has_closed_without_it(market, buy_in):  # noqa: F811
    dividend(market, "2026-04-10", "2026-04-17")
    same_day_fill(market, "F1", 60, 14)
    same_day_fill(market.at("04-13 10:00"), "F2", 40, 14)
    with operation(replay_actor(), market.at("12:10").now, "test"):
        MarketOrder.objects.update(is_open=False)
    assert market.at("04-17 11:30").report("charges", "kind amount") == ["market_loss 340"]
    assert_ended(market, brokerage=0)


def test_what_a_broker_adds_for_a_fill_still_counts_at_the_cut_off(market, buy_in):  # noqa: F811
    market.credit("X", 300)
    fill(market, "F1", 60, 30, seller="C-H")
    assert [one for one in fails(market.at("04-15 17:45")) if "F1" in one] == [
        "F1 C securities escalated"
    ]
    decide(market, "compensation", "C")
    assert market.position("X", "KZT").locked == 150_000


def test_a_broker_can_cover_a_fill_that_both_sides_failed(market, buy_in):  # noqa: F811
    fill(market, "F1", 60, 30, seller="C-H")
    market.at("04-15 17:45").credit("X", 300)
    with refused("not_allowed", "Both sides"):
        decide(market, "compensation", "C")
    decide(market.at("04-16 10:00"), "compensation", "C")
    assert market.position("X", "KZT").locked == 150_000


def test_a_broker_adds_to_a_fill_from_a_gross_receipt(market, buy_in):  # noqa: F811
    fill(market, "F1", 60, 30)
    market.at("04-15 13:10").give("X-H", 1, BOND)
    market.credit("C", 300)
    market.trade("OWN", "X-H", "C-H", 1, 300, BOND, market="other", settlement_date="2026-04-15")
    assert market.at("14:10").held("X-CSD") == 60


def test_a_cancelled_off_market_fill_clears_its_broker_whatever_the_buyer_did(market, buy_in):  # noqa: F811
    market.at("11:40").granted("withdrawals", participant="B", currency="KZT", amount=1000)
    market.trade("F1", "C-H", "X-CSD", 100, 12, market="other")
    market.send("fills", obligation="T1", trade="F1")
    market.at("04-15 17:45").credit("B", 1000)
    market.send("obligation_corrections", obligation="F1", cancel="yes", reason="Undelivered")
    fill(market.at("04-16 10:00"), "F2", 100, 11)
    assert market.at("04-20 11:30").held("B-H") == 100
    assert_ended(market, brokerage=0)


def test_a_suspended_broker_trades_no_more_than_its_orders_need(market, buy_in):  # noqa: F811
    same_day_fill(market, "F1", 60, 14)
    market.send("participant_statuses", participant="X", status="suspended", reason="Late")
    with refused("not_allowed", "suspended"):
        market.trade("MORE", "K-F", "X-CSD", 41, 14)
    with refused("not_allowed", "suspended"):
        market.trade("SHORT", "X-CSD", "K-F", 1, 14)
    market.trade("F2", "K-F", "X-CSD", 30, 14)
    with refused("not_allowed", "suspended"):
        market.trade("AGAIN", "K-F", "X-CSD", 11, 14)
    market.send("fills", obligation="T1", trade="F2")
    fill(market, "F3", 10, 14)
    assert_ended(market.at("04-14 11:30"), brokerage=0)


def test_the_service_charge_is_that_of_the_day_of_the_fill(market, buy_in):  # noqa: F811
    fill(market, "F1", 100, 10)
    market.at("04-13 10:00").set(buy_in_charge=50)
    assert market.at("04-14 11:30").report("charges", "kind amount") == []


def test_fractions_that_two_orders_hold_in_one_account_are_not_the_brokers(market):
    market.give("K-F", 200)
    market.credit("A", 8)
    for reference, buyer, quantity in (("T1", "B", 55), ("T2", "C", 45)):
        market.credit(buyer, quantity * 10)
        market.trade(reference, "A-H", f"{buyer}-H", quantity, 10)
    split(market, "2026-04-10", 3, 2, cash_per_unit=8)
    decide(market.at("04-09 17:45"), "buy_in", broker_account="X-CSD", advance=1200)
    market.at("04-10 17:10").trade(
        "F1", "K-F", "X-CSD", 100, 12, market="other", settlement_date="2026-04-10"
    )
    market.credit("X", 1200)
    market.at("17:40").send("fills", obligation="T1", trade="F1")
    market.at("04-13 12:00")
    assert (market.held("B-H"), market.held("C-H"), market.locked("X-CSD")) == (82, 67, 1)
    market.trade("ODD", "X-CSD", "K-F", 1, 8)
    market.send("fills", obligation="T2", trade="ODD")
    assert market.at("04-15 11:30").report("charges", "reference amount") == ["T1 106", "T2 86"]
    assert_ended(market, brokerage=1200)  # Its own, which paid for the fill.
