"""The loss covers what an order leaves the fund out of pocket, when its delivery fails in turn."""

from decimal import Decimal

import pytest

from fails import guarantee
from fails.models import MarketOrder
from tests.corporate.test_bonds import COUPON, issue
from tests.fails.test_orders import assert_ended, buy_in, close_out, fill  # noqa: F401
from tests.fails.test_recalls import spend
from tests.fails.test_remedies import decide, pay
from tests.market import SHARE

pytestmark = pytest.mark.slow

SECOND = "T1/replacement"


def fill_second(market, reference, seller, buyer, quantity, price):
    market.trade(reference, seller, buyer, quantity, price)
    market.send("fills", obligation=SECOND, trade=reference)


def hide(market, quantity=100):
    market.send("transfers", from_account="A-H", to_account="A-O", isin=SHARE, quantity=quantity)


def charges(market):
    return market.report("charges", "participant kind amount")


@pytest.fixture
def closed_out_in_turn(market, buy_in):  # noqa: F811
    """X has bought the 100 at 12, B has not paid, and X has sold 60 of them for B at 9."""
    spend(market, "B", 1000)
    fill(market, "F1", 100, 12)
    market.at("04-15 17:45").price(9)
    decide(market, "close_out", "B", broker_account="X-CSD")
    fill_second(market.at("04-16 10:00"), "SALE", "X-CSD", "K-F", 60, 9)
    decide(market, "compensation", "B", obligation=SECOND)
    return market


def test_a_buy_in_bears_what_is_recalled_of_its_replacements_close_out(market, closed_out_in_turn):
    assert MarketOrder.objects.earliest("pk").to_buy == -40
    fill(market, "BACK", 40, 8, seller="X-CSD", buyer="K-F")
    # The fund has paid 1,200. It gets 600 for the 60, 320 for the 40, and B's compensation.
    assert charges(market.at("04-20 11:30")) == [
        "A market_loss 236.40",
        "B compensation 43.60",
        "B market_loss 60",
    ]
    assert_ended(market, brokerage=0)


def test_each_compensation_of_a_replacement_restores_its_first_order(market, closed_out_in_turn):
    market.send("trade_cancellations", obligation="SALE")
    market.at("04-17 10:00").price(8)
    fill_second(market, "AGAIN", "X-CSD", "K-F", 30, 8)
    decide(market, "compensation", "B", obligation=SECOND)
    market.send("trade_cancellations", obligation="AGAIN")
    decide(market, "cancel", "B", obligation=SECOND)
    fill(market, "BACK", 100, 8, seller="X-CSD", buyer="K-F")
    assert "A market_loss 294" in charges(market.at("04-21 11:30"))  # 400, less 43.60 and 62.40.
    assert_ended(market, brokerage=0)


def test_a_close_out_is_not_charged_for_what_its_seller_was_never_paid(market, close_out):  # noqa: F811
    hide(market)
    market.give("K-F", 100)
    market.at("04-15 17:45").price(12)
    decide(market, "buy_in", broker_account="X-CSD", advance=1200)
    fill_second(market.at("04-16 10:00"), "F1", "K-F", "X-CSD", 60, 12)
    decide(market, "compensation", obligation=SECOND)
    fill(market, "BACK", 40, 12)
    assert "B market_loss 100" in charges(market.at("04-20 14:10"))
    assert_ended(market, brokerage=0, fund=Decimal("4.80"))


def test_a_redemption_counts_once_when_the_replacement_is_closed_out(market):
    issue(market, "2026-04-20", coupon_percent="").credit("C", 98_000)
    market.trade("T1", "B-H", "C-H", 100, 98, COUPON)
    market.at("04-07 10:00").do(f"{COUPON}-20260420-R", "approve")
    decide(market.at("04-09 17:45"), "buy_in", "B", broker_account="X-CSD", advance=101_000)
    spend(market.at("04-10 10:00"), "C", 98_000)
    market.trade("F1", "A-H", "X-CSD", 100, 101, COUPON)
    market.send("fills", obligation="T1", trade="F1")
    decide(market.at("04-15 17:45"), "close_out", "C", broker_account="X-CSD")
    assert charges(market.at("04-21 14:10")) == ["B market_loss 3000"]
    assert_ended(market, brokerage=0, fund=2000)


def test_orders_that_share_a_fill_share_what_is_passed_on_for_it(market):
    market.give("A-H", 100)
    market.credit("C", 900)
    market.trade("T1", "A-H", "B-H", 60, 10)
    market.trade("T2", "A-H", "K-F", 40, 10)
    market.at("04-09 17:45")
    for buyer in "BK":
        decide(market, "close_out", buyer, broker_account="X-CSD")
    fill(market.at("04-10 10:00"), "SALE", 100, 9, seller="X-CSD", buyer="C-H")
    hide(market)
    market.at("04-15 17:45").price(12)
    decide(market, "compensation", "A")
    decide(market, "compensation", "X", obligation="SALE")
    assert {"B market_loss 60", "K market_loss 40"} <= {*charges(market)}
    assert_ended(market, brokerage=0)


def test_each_order_bears_its_share_of_a_fill_within_its_own_cap(market):
    market.set(event_cap=1000)
    market.give("A-H", 100)
    market.credit("C", 900)
    market.trade("T1", "A-H", "B-H", 10, 10)
    market.trade("T2", "A-H", "K-F", 90, 10)
    market.at("04-09 17:45")
    for buyer in "BK":
        decide(market, "close_out", buyer, broker_account="X-CSD")
    fill(market.at("04-10 10:00"), "SALE", 100, 9, seller="X-CSD", buyer="C-H")
    hide(market)
    market.at("04-15 17:45").price(30)
    decide(market, "compensation", "A")
    decide(market, "compensation", "X", obligation="SALE")
    # Of 2,130, B's order bears 213, and K's 1,917.
    assert sorted(guarantee.unrecovered_by_event(2026).values())[-2:] == [21_300, 100_000]
    pay(market, "B", 10)
    assert max(guarantee.unrecovered_by_event(2026).values()) == 100_000
    assert_ended(market, brokerage=0)
    assert market.cash("C") == 900 + 2130


def test_what_trading_back_gains_lowers_the_loss(market, buy_in):  # noqa: F811
    spend(market, "B", 1000)
    fill(market, "F1", 100, 12)
    decide(market.at("04-15 17:45"), "cancel", "B")
    fill(market.at("04-16 10:00"), "BACK", 100, 11, seller="X-CSD", buyer="K-F")
    assert charges(market.at("04-20 11:30")) == ["A market_loss 100"]
    assert_ended(market, brokerage=0)


def test_compensation_for_a_failed_fill_does_not_lower_the_loss(market, buy_in):  # noqa: F811
    fill(market, "F1", 100, 12, seller="C-H")
    market.at("04-15 17:45").price(15)
    decide(market, "compensation", "C")
    fill(market.at("04-16 10:00"), "F2", 100, 15)
    assert charges(market.at("04-20 11:30")) == ["A market_loss 500", "C compensation 315"]
    assert_ended(market, brokerage=0, fund=315)


def test_interest_on_an_overdue_loss_stands_and_stops_when_it_falls_away(market, buy_in):  # noqa: F811
    market.set(late_interest_percent="36.5")
    market.trade("F1", "K-F", "X-CSD", 100, 14, market="other", settlement_date="2026-04-30")
    market.send("fills", obligation="T1", trade="F1")
    market.at("04-23 10:00")
    market.send("obligation_corrections", obligation="F1", cancel="yes", reason="Wrong")
    assert charges(market.at("04-24 18:00")) == ["A late_interest 0.40"]


def test_an_off_market_sale_is_not_counted_on_to_buy_what_it_must_deliver(market):
    market.give("A-H", 100)
    market.give("K-F", 100)
    market.credit("C", 900)
    market.credit("X", 800)
    market.trade("T1", "A-H", "B-H", 100, 10, trade_date="2026-04-02")
    decide(market.at("04-07 17:45"), "close_out", "B", broker_account="X-CSD")
    hide(market.at("04-08 10:00"))
    market.trade("SALE", "X-CSD", "C-H", 100, 9, market="other", settlement_date="2026-04-08")
    market.send("fills", obligation="T1", trade="SALE")
    decide(market.at("04-09 17:45"), "cancel")
    market.at("04-10 10:00")
    market.trade("BACK", "K-F", "X-CSD", 100, 8, market="other", settlement_date="2026-04-10")
    market.send("fills", obligation="T1", trade="BACK")
    assert market.at("04-13 11:30").held("C-H") == 100
    assert_ended(market, brokerage=800, fund=100)
