"""An order that ends without its delivery leaves the fund whole, and everyone else no worse off."""

from decimal import Decimal

import pytest

from fails import guarantee
from tests.corporate.test_bonds import COUPON, issue
from tests.fails.test_order_earmarks import dividend, split
from tests.fails.test_orders import assert_ended, buy_in, fill  # noqa: F401
from tests.fails.test_remedies import decide
from tests.market import DOLLAR, refused

pytestmark = pytest.mark.slow


def spend(market, party, amount):
    market.at("11:40").granted("withdrawals", participant=party, currency="KZT", amount=amount)


@pytest.mark.parametrize("paid_on", ["2026-04-13", "2026-04-16"])
@pytest.mark.parametrize("sold", [0, 60])
def test_a_recalled_close_out_leaves_its_buyer_the_dividend(market, paid_on, sold):
    market.give("A-H", 100)
    market.credit("C", 540)
    market.trade("T1", "A-H", "B-H", 100, 12)
    dividend(market, "2026-04-10", paid_on)
    decide(market.at("04-09 17:45"), "close_out", "B", broker_account="X-CSD")
    market.at("04-14 10:00").price(9)
    if sold:
        fill(market, "SALE", sold, 9, seller="X-CSD", buyer="C-H")
    decide(market, "compensation", "B", obligation="T1")
    assert market.at("04-16 12:10").cash("B") == 100 - sold
    assert market.report("charges", "kind amount")[1:] == ["market_loss 120"] * bool(sold)
    assert_ended(market, brokerage=0)


def test_a_recall_compensates_the_fraction_that_a_split_has_left(market):
    market.credit("B", 1515)
    market.credit("A", 5)
    market.give("K-F", 100)
    market.trade("T1", "A-H", "B-H", 101, 15)
    split(market, "2026-04-10", 3, 2, cash_per_unit=10)
    decide(market.at("04-09 17:45"), "buy_in", broker_account="X-CSD", advance=2000)
    market.at("04-13 10:00").price(20)
    fill(market, "F1", 90, 20)
    decide(market, "compensation", obligation="T1")
    # It pays for 90 at 10, and is compensated for 61.5 at 20.20 less 10.
    assert market.at("04-15 11:30").cash("B") == 1515 - 900 + Decimal("627.30")
    assert market.cash("A") == 5
    assert_ended(market, brokerage=0)


def test_what_is_lost_in_selling_back_is_part_of_the_loss(market, buy_in):  # noqa: F811
    spend(market, "B", 1000)
    fill(market, "F1", 100, 12, brokerage=1)
    market.at("04-15 17:45").price(9)
    decide(market, "compensation", "B")
    fill(market.at("04-16 10:00"), "BACK", 100, 8, seller="X-CSD", buyer="K-F", brokerage=2)
    assert market.at("04-20 11:30").report("charges", "participant kind amount") == [
        "A brokerage 3",
        "A market_loss 291",
        "B compensation 109",
    ]
    assert_ended(market, brokerage=3)


def test_a_redemption_in_place_of_selling_back_leaves_the_fund_whole(market):
    issue(market, "2026-04-20", coupon_percent="").credit("C", 98_000)
    market.trade("T1", "B-H", "C-H", 100, 98, COUPON)
    market.at("04-07 10:00").do(f"{COUPON}-20260420-R", "approve")
    decide(market.at("04-09 17:45"), "buy_in", "B", broker_account="X-CSD", advance=101_000)
    spend(market.at("04-10 10:00"), "C", 98_000)
    market.trade("F1", "A-H", "X-CSD", 100, 101, COUPON)
    market.send("fills", obligation="T1", trade="F1")
    decide(market.at("04-15 17:45"), "cancel", "C")
    assert market.at("04-21 11:30").report("charges", "participant amount") == ["B 1000"]
    assert_ended(market, brokerage=0)


def test_a_claim_that_a_second_order_takes_over_restores_that_orders_event(market, buy_in):  # noqa: F811
    dividend(market, "2026-04-10", "2026-04-17")
    spend(market, "B", 1000)
    market.credit("A", 100)
    fill(market, "F1", 100, 12)
    decide(market.at("04-15 17:45"), "close_out", "B", broker_account="X-CSD")
    market.at("04-16 10:00").trade("SALE", "X-CSD", "K-F", 100, 7)
    market.send("fills", obligation="T1/replacement", trade="SALE")
    assert market.at("04-20 11:30").report("charges", "participant amount") == ["A 200", "B 200"]
    assert_ended(market, brokerage=0)


def test_the_top_up_for_a_part_that_is_filled_counts_as_drawn(market, buy_in):  # noqa: F811
    market.set(annual_cap=2000)
    fill(market, "F1", 60, 30)
    market.trade("T3", "K-F", "C-H", 10, 100)
    terms = {"participant": "C", "currency": "KZT", "settlement_date": "2026-04-14"}
    market.granted("facilitations", amount=1000, **terms)
    assert market.cash("C") == 200
    with refused("insufficient"):
        fill(market, "F2", 1, 1)
    decide(market, "cancel", obligation="T1")
    assert sum(guarantee.unrecovered_by_event(2026).values()) == 200_000


def test_a_close_out_counts_at_a_rate_that_came_after_the_days_first_decision(market):
    market.give("A-H", 10)
    market.give("A-H", 10, DOLLAR)
    market.credit("C", 90, "USD")
    market.trade("T0", "A-H", "B-H", 10, 10)
    market.trade("T1", "A-H", "B-H", 10, 10, DOLLAR)
    market.at("04-09 17:45").price(20)
    decide(market, "compensation", "B", obligation="T0")
    market.send("rates", currency="USD", rate=500)
    decide(market, "close_out", "B", broker_account="X-CSD")
    market.at("04-10 10:00").trade("SALE", "X-CSD", "C-H", 10, 9, DOLLAR)
    market.send("fills", obligation="T1", trade="SALE")
    market.at("04-14 11:30")
    assert sum(guarantee.unrecovered_by_event(2026).values()) == 10 * 500 * 100


def test_a_recall_frees_no_proceeds_that_are_still_to_come(market):
    market.set(annual_cap=1000)
    market.give("A-H", 200)
    market.trade("T1", "A-H", "B-H", 100, 10)
    market.trade("T2", "A-H", "B-H", 100, 20)
    decide(market.at("04-09 17:45"), "close_out", "B", broker_account="X-CSD", obligation="T1")
    fill(market.at("04-10 10:00"), "SALE", 60, 9, seller="X-CSD", buyer="C-H")
    market.price(9)
    market.send("decision_sets", participant="B", decisions="T1 compensation; T2 compensation")
    assert market.cash("A") == 400  # The other 600 are promised for what is sold.
