"""An order that meets a corporate action ends as if its trade had settled on time."""

import pytest

from core.acts import rolled_back
from tests.corporate.test_bonds import COUPON, issue
from tests.fails.test_order_earmarks import dividend, same_day_fill, split
from tests.fails.test_orders import assert_ended, buy_in, fill  # noqa: F401
from tests.fails.test_remedies import decide, pay


def test_a_recall_after_a_split_compensates_what_it_would_have_before(market, buy_in):  # noqa: F811
    split(market, "2026-04-10", 3, 1)
    same_day_fill(market, "F1", 60, 14)
    decide(market.at("04-13 10:00"), "compensation", obligation="T1")
    assert market.report("fails", "compensation") == ["84.80"]
    assert (market.at("04-14 11:30").held("B-H"), str(market.cash("B"))) == (180, "484.80")
    assert_ended(market, brokerage=0)


def test_income_that_comes_after_the_loss_was_paid_goes_back_to_its_payer(market, buy_in):  # noqa: F811
    dividend(market, "2026-04-10", "2026-04-14")
    market.credit("A", 100)
    same_day_fill(market, "F1", 60, 14)
    same_day_fill(market.at("04-13 10:00"), "F2", 40, 14)
    pay(market, "A", 400)
    assert market.at("04-14 11:30").cash("A") == 60
    assert_ended(market, brokerage=0)


def test_a_late_fill_brings_its_claim_to_the_order(market, buy_in):  # noqa: F811
    dividend(market, "2026-04-14", "2026-04-15")
    market.credit("A", 100)
    market.credit("C", 100)
    fill(market, "F1", 100, 14, seller="C-H")
    market.at("04-15 10:00").give("C-H", 100)
    assert market.at("12:10").report("charges", "kind amount") == ["market_loss 300"]
    assert (market.held("B-H"), market.cash("B")) == (100, 100)
    assert_ended(market.at("04-16 11:30"), brokerage=0)


@pytest.mark.parametrize(("price", "loss", "left"), [(102, ["B 2000"], 0), (98, [], 2000)])
def test_a_redemption_ends_an_unfilled_close_out_at_par(market, price, loss, left):
    issue(market, "2026-04-13", coupon_percent="")
    market.trade("T1", "A-H", "B-H", 100, price, COUPON)
    market.at("04-07 10:00").do(f"{COUPON}-20260413-R", "approve")
    decide(market.at("04-09 17:45"), "close_out", "B", broker_account="X-CSD")
    assert market.at("04-14 11:30").cash("A") == price * 1000
    assert market.report("charges", "participant amount") == loss
    assert_ended(market, brokerage=0, fund=left)


def test_orders_that_share_a_trade_open_again_together_and_are_recalled_apart(market):
    market.give("K-F", 200)
    for reference, buyer in (("T1", "B"), ("T2", "C")):
        market.credit(buyer, 1000)
        market.trade(reference, "A-H", f"{buyer}-H", 100, 10)
    market.at("04-09 17:45").price(12)
    decide(market, "buy_in", broker_account="X-CSD", advance=2000)
    fill(market.at("04-10 10:00"), "F1", 200, 12)
    with rolled_back():
        assert market.at("04-14 11:30").held("C-H") == 100
        assert_ended(market, brokerage=0)
    market.now = market.moment("04-10 10:00")
    market.send("trade_cancellations", obligation="F1")
    decide(market, "compensation", obligation="T2")
    assert (market.cash("X"), market.position("X", "KZT").locked) == (1000, 100_000)
    same_day_fill(market, "F2", 100, 9)
    assert market.at("11:30").held("B-H") == 100
    assert_ended(market, brokerage=0, fund=100)
