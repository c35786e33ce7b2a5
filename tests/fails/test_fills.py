"""What a broker adds to a fill, and a fill that has the depository on both of its sides."""

import pytest

from operations.audit.full_audit import faults
from tests.factories import AccountRow
from tests.fails.test_fault import fails
from tests.fails.test_order_earmarks import dividend, split
from tests.fails.test_orders import assert_ended, buy_in, fill  # noqa: F401
from tests.fails.test_remedies import decide
from tests.market import BOND, SHARE

pytestmark = pytest.mark.slow


def advance_to_broker(market, amount=300):
    terms = {"participant": "X", "currency": "KZT", "settlement_date": "2026-04-14"}
    market.granted("facilitations", amount=amount, **terms)


def free_cash(market):
    position = market.position("X", "KZT")
    return (position.balance - position.locked) // 100


def cancel(market, reference):
    market.send("obligation_corrections", obligation=reference, cancel="yes", reason="Wrong")


@pytest.mark.parametrize(("own", "repaid"), [(0, 0), (100, 0), (0, 120)])
def test_an_advance_gets_back_what_a_cancelled_fill_took(market, buy_in, own, repaid):  # noqa: F811
    fill(market, "F1", 60, 30, seller="C-H")
    if own:
        market.credit("X", own)
    advance_to_broker(market.at("04-14 10:00"), 300 - own)
    if repaid:
        market.credit("X", repaid)
    cancel(market.at("12:10"), "F1")
    assert (free_cash(market), faults()) == (own + repaid, [])


def test_an_advance_gets_back_what_the_top_up_now_pays(market, buy_in):  # noqa: F811
    fill(market, "F1", 60, 30)
    advance_to_broker(market.at("04-14 10:00"))
    market.trade("F2", "K-F", "X-CSD", 40, 10, trade_date="2026-04-10")
    market.send("fills", obligation="T1", trade="F2")
    assert (market.at("14:10").held("B-H"), free_cash(market)) == (100, 0)


def test_an_advance_that_a_fill_has_spent_locks_nothing_again(market, buy_in):  # noqa: F811
    fill(market, "F1", 60, 30)
    fill(market.at("04-13 10:00"), "F2", 40, 10, brokerage=5)
    advance_to_broker(market.at("04-14 10:00"))
    assert (market.at("04-15 14:10").held("B-H"), free_cash(market)) == (100, 305)


def test_an_advance_pays_for_a_fill_that_the_calendar_has_moved(market, buy_in):  # noqa: F811
    fill(market, "F1", 60, 30)
    advance_to_broker(market.at("04-13 10:00"))
    market.send("calendar", date="2026-04-14", kind="closed")
    assert market.at("04-15 11:30").held("X-CSD") == 60


@pytest.mark.parametrize(("price", "cause"), [(300, "knock_on"), (301, "cash")])
def test_what_a_broker_had_to_add_uses_up_its_lost_receipt(market, buy_in, price, cause):  # noqa: F811
    market.give("X-H", 1, BOND)
    market.give("K-F", 1, BOND)
    market.trade("OWN", "X-H", "C-H", 1, 600, BOND)
    fill(market, "F1", 60, 30)
    market.at("04-15 10:00").trade("LATER", "K-F", "X-H", 1, price, BOND)
    market.at("17:45").price(200, BOND)
    decide(market, "cancel", "C")
    decide(market, "cancel", "X", obligation="F1")
    assert f"LATER X {cause} open" in fails(market.at("04-17 11:30"))


def two_orders(market, seller):
    """X buys 100 for B, and the seller's account sells 100 that K has yet to deliver."""
    market.take("accounts", [AccountRow(account=seller, type="nominee", nin="N0002")])
    market.give("K-F", 100)
    market.credit("B", 1100)
    market.trade("T1", "A-H", "B-H", 100, 11)
    market.trade("T2", "K-F", "A-O", 100, 13)
    market.at("04-09 17:45").price(12)
    decide(market, "buy_in", obligation="T1", broker_account="X-CSD", advance=1500)
    decide(market, "close_out", obligation="T2", broker_account=seller)
    return market.at("04-10 10:00")


def link(market, *orders):
    for order in orders:
        market.send("fills", obligation=order, trade="F1", brokerage=2)


@pytest.mark.parametrize("venue", ["exchange", "other"])
@pytest.mark.parametrize("orders", [("T1", "T2"), ("T2", "T1")])
def test_a_trade_between_a_brokers_client_accounts_fills_both_orders(market, orders, venue):
    two_orders(market, "X-TWO").set(fail_fee_percent=1)
    market.trade("F1", "X-TWO", "X-CSD", 100, 12, market=venue)
    link(market, *orders)
    assert market.at("04-14 14:10").held("B-H") == 100
    if venue == "exchange":
        assert market.report("charges", "reference amount") == ["T1 100", "T1 2", "T2 100", "T2 2"]
    assert_ended(market, brokerage=4)


@pytest.mark.parametrize("account", ["C-CSD", "X-TWO"])
def test_what_one_order_passes_on_to_another_leaves_no_loss(market, account):
    two_orders(market, account).trade("F1", account, "X-CSD", 100, 12)
    link(market, "T1", "T2")
    market.send(
        "transfers",
        from_account="K-F",
        to_account="K-S",
        isin=SHARE,
        quantity=100,
    )
    market.at("04-15 17:45").price(15)
    decide(market, "compensation", "K")
    decide(market, "compensation", account[0], obligation="F1")
    fill(market.at("04-16 10:00"), "F2", 100, 15, seller="K-S")
    assert (market.at("04-20 14:10").held("B-H"), market.cash("C")) == (100, 0)
    assert_ended(market, brokerage=0, fund=215)


def test_an_advance_pays_for_a_fill_that_the_calendar_brings_forward(market, buy_in):  # noqa: F811
    fill(market, "F1", 60, 30)
    advance_to_broker(market)
    market.send("calendar", date="2026-04-11", kind="settlement")
    assert (market.at("04-13 11:30").held("X-CSD"), faults()) == (60, [])


@pytest.mark.parametrize("is_advanced", [True, False])
def test_an_off_market_fill_leaves_the_cash_for_the_main_cycle(market, buy_in, is_advanced):  # noqa: F811
    market.give("C-H", 1, BOND)
    market.trade("OWN", "C-H", "X-H", 1, 300, BOND)
    market.trade("F1", "K-F", "X-CSD", 60, 30, market="other")
    market.send("fills", obligation="T1", trade="F1")
    market.at("04-14 10:00")
    advance_to_broker(market) if is_advanced else market.credit("X", 300)
    assert (market.at("11:30").held("X-H", BOND), market.held("X-CSD")) == (1, 0)
    market.credit("X", 600 if is_advanced else 300)
    assert (market.held("X-CSD"), faults()) == (60, [])


def move(market, source, target):
    market.send("transfers", from_account=source, to_account=target, isin=SHARE, quantity=100)


def test_a_broker_that_sells_late_to_an_order_owes_it_the_dividend(market, buy_in):  # noqa: F811
    dividend(market, "2026-04-14", "2026-04-16")
    fill(market, "F1", 100, 12, seller="X-H")
    market.credit("A", 100)
    market.credit("X", 100)
    market.at("04-15 10:00").give("X-H", 100)
    assert market.at("04-17 14:10").report("charges", "amount") == ["100"]
    assert_ended(market, brokerage=1200)


def test_a_broker_that_sells_to_an_order_owes_it_the_fraction(market, buy_in):  # noqa: F811
    split(market, "2026-04-10", 1, 3, cash_per_unit=30)
    market.give("X-H", 100)
    market.credit("A", 10)
    fill(market, "F1", 100, 12, seller="X-H")
    assert market.at("04-15 14:10").report("charges", "amount") == ["190"]
    assert_ended(market, brokerage=1200)


def test_a_broker_that_buys_late_from_an_order_gets_the_dividend(market):
    market.give("A-H", 100)
    market.credit("X", 900)
    market.trade("T1", "A-H", "B-H", 100, 10)
    decide(market.at("04-09 17:45"), "close_out", "B", broker_account="X-CSD")
    fill(market.at("04-10 10:00"), "SALE", 100, 9, seller="X-CSD", buyer="X-H")
    dividend(market, "2026-04-14", "2026-04-15")
    move(market, "A-H", "A-O")
    move(market.at("04-15 10:00"), "A-O", "A-H")
    assert market.at("04-17 14:10").report("charges", "amount") == ["100"]
    assert_ended(market, brokerage=100)


def test_a_late_trade_between_two_orders_brings_its_dividend_to_the_buyers(market):
    two_orders(market, "X-TWO").trade("F1", "X-TWO", "X-CSD", 100, 12)
    link(market, "T1", "T2")
    dividend(market, "2026-04-14", "2026-04-15")
    market.credit("A", 100)
    move(market, "K-F", "K-S")
    move(market.at("04-15 10:00"), "K-S", "K-F")
    charges = market.at("04-17 14:10").report("charges", "reference amount")
    assert charges == ["T1 2", "T2 100", "T2 2"]
    assert_ended(market, brokerage=4)
