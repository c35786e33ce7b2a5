"""Fails where they meet redemptions, advances, agents, loans and a broker's own business."""

import pytest

from operations.audit.full_audit import faults
from tests.corporate.test_bonds import COUPON, issue
from tests.factories import AccountRow
from tests.fails.test_fault import fails
from tests.fails.test_orders import assert_ended, buy_in, fill  # noqa: F401
from tests.fails.test_remedies import decide, facilitate
from tests.market import BOND, DOLLAR, SHARE, refused

pytestmark = pytest.mark.slow


def redeemed_on(market, day):
    """A-H holds the bonds, each of which is redeemed for 1,000."""
    issue(market, day, coupon_percent="")
    return f"{COUPON}-{day.replace('-', '')}-R"


def through_an_agent(market):
    market.send("currency_eligibility", isin=DOLLAR, currency="KZT")
    terms = {"agent": "K", "isin": DOLLAR, "currency": "KZT", "valid_until": "2030-01-01"}
    market.send("currency_agreements", "AG", participant="B", rate=500, **terms)
    market.do("AG", "agree", by="K")
    market.do("AG", "approve")
    market.trade("T1", "A-H", "B-H", 10, 10, DOLLAR, buyer_currency="KZT")


def suspend(market, participant):
    market.send("participant_statuses", participant=participant, status="suspended", reason="Late")


def test_what_the_seller_of_a_redeemed_fill_fails_to_pay_is_the_funds(market):
    redemption = redeemed_on(market, "2026-04-15")
    market.credit("C", 98_000)
    market.trade("T1", "B-H", "C-H", 100, 98, COUPON)
    market.at("04-07 10:00").do(redemption, "approve")
    decide(market.at("04-09 17:45"), "buy_in", "B", broker_account="X-CSD", advance=100_000)
    market.at("04-10 10:00").trade("F1", "K-F", "X-CSD", 100, 99, COUPON)
    market.send("fills", obligation="T1", trade="F1")
    decide(market.at("04-16 17:45"), "compensation", "K")
    assert market.at("04-20 12:00").cash("X") == 0


def test_a_redemption_voids_the_judgement_that_would_be_passed_on(market):
    redemption = redeemed_on(market, "2026-04-13")
    market.credit("C", 102_000)
    market.trade("T1", "K-F", "B-H", 100, 98, COUPON)
    market.trade("T2", "B-H", "C-H", 100, 102, COUPON)
    market.at("04-07 10:00").do(redemption, "approve")
    market.at("04-09 17:45").price(99, COUPON)
    decide(market, "compensation", "K")
    market.at("04-13 10:00")
    with refused("not_allowed"):  # It is C that now owes the difference.
        decide(market, "compensation", "B", obligation="T2")
    assert market.at("11:30").cash("C") == 100_000


def test_a_buyer_that_cancels_a_redeemed_trade_is_not_excused_by_its_proceeds(market):
    redemption = redeemed_on(market, "2026-04-09")
    market.give("C-H", 1)
    market.trade("T1", "K-F", "B-H", 100, 98, COUPON)
    market.credit("B", 98_000)
    market.at("04-07 10:00").do(redemption, "approve")
    market.at("04-09 11:40").granted("withdrawals", participant="B", currency="KZT", amount=98_000)
    market.trade("T2", "C-H", "B-H", 1, 2000)
    market.send("fail_cancellations", obligation="T1", by="B")
    assert "T2 B cash open" in fails(market.at("04-13 11:30"))


def test_a_missed_receipt_excuses_what_a_broker_must_add_for_a_fill(market, buy_in):  # noqa: F811
    market.set(fail_fee_percent=1)
    market.give("X-H", 1, BOND)
    market.trade("OWN", "X-H", "C-H", 1, 300, BOND)
    fill(market, "F1", 60, 30)
    assert {"F1 X knock_on open", "OWN C cash open"} <= {*fails(market.at("04-14 11:30"))}
    market.credit("C", 300)
    assert market.at("13:10").held("X-CSD") == 60
    assert "X" not in market.report("charges", "participant")


def test_a_broker_passes_on_what_its_own_sale_cost_a_fill(market, buy_in):  # noqa: F811
    market.give("X-H", 1, BOND)
    market.trade("OWN", "X-H", "C-H", 1, 300, BOND)
    fill(market, "F1", 60, 30)
    market.at("04-15 17:45").price(200, BOND)
    decide(market, "compensation", "C")
    decide(market, "compensation", "X", obligation="F1")
    assert "X compensation 1087.20" in market.report("charges", "participant kind amount")


def test_an_advance_pays_what_a_broker_must_add_for_a_fill(market, buy_in):  # noqa: F811
    fill(market, "F1", 60, 30)
    terms = {"participant": "X", "currency": "KZT", "settlement_date": "2026-04-14"}
    market.at("04-14 10:00").granted("facilitations", amount=300, **terms)
    assert (market.at("11:30").held("X-CSD"), faults()) == (60, [])


def test_a_refund_goes_back_to_each_advance_that_paid(market):
    through_an_agent(market)
    market.at("04-08 10:00")
    for amount in (30_000, 20_000):
        facilitate(market, f"FA{amount}", amount)
    market.send("obligation_corrections", obligation="T1", cancel="yes", reason="Wrong")
    assert (market.position("B", "KZT").locked, faults()) == (5_000_000, [])


def test_a_refund_of_its_own_money_is_not_locked_for_a_later_advance(market):
    through_an_agent(market)
    market.credit("B", 50_000)
    market.give("C-H", 1)
    market.trade("T2", "C-H", "B-H", 1, 700)
    facilitate(market.at("04-09 10:00"), "FA", 700)
    market.at("12:10").send("obligation_corrections", obligation="T1", cancel="yes", reason="No")
    assert (market.held("B-H"), market.position("B", "KZT").locked) == (1, 0)


def test_a_suspended_buyer_may_sell_to_pay_its_agent(market):
    through_an_agent(market)
    market.give("B-H", 100)
    suspend(market, "B")
    market.trade("SALE", "B-H", "C-H", 50, 1000)
    with refused("not_allowed", "suspended"):
        market.trade("MORE", "B-H", "C-H", 1, 1000)


def test_a_suspended_borrower_may_buy_what_it_must_return(market):
    market.granted("approvals", participant="A", approval="lender")
    market.granted("approvals", participant="B", approval="borrower")
    market.granted("lending_agreements", borrower="B", lender="A", master="other")
    market.give("A-H", 100)
    market.credit("C", 100)
    market.trade("T1", "B-H", "C-H", 100, 1)
    accounts = {"from_account": "A-H", "to_account": "B-H"}
    market.granted("loans", isin=SHARE, quantity=100, purpose="settlement_fail", **accounts)
    suspend(market.at("04-08 12:00"), "B")
    market.trade("BACK", "C-H", "B-H", 100, 3)
    with refused("not_allowed", "suspended"):
        market.trade("MORE", "C-H", "B-H", 1, 1)
    with refused("not_allowed", "suspended"):  # It could then buy them again, without end.
        market.trade("AGAIN", "B-H", "C-H", 100, 2)


@pytest.mark.parametrize(("orders", "venue"), [(("T1", "T2"), "exchange"), (("T2", "T1"), "other")])
def test_a_trade_between_two_brokers_fills_the_orders_of_both(market, orders, venue):
    market.take("accounts", [AccountRow(account="C-CSD", type="nominee", nin="N0001")])
    market.give("K-F", 100)
    market.credit("B", 1000)
    market.trade("T1", "A-H", "B-H", 100, 11)
    market.trade("T2", "K-F", "A-O", 100, 13)
    market.credit("B", 100)
    market.at("04-09 17:45").price(12)
    decide(market, "buy_in", obligation="T1", broker_account="X-CSD", advance=1500)
    decide(market, "close_out", obligation="T2", broker_account="C-CSD")
    market.at("04-10 10:00").trade("F1", "C-CSD", "X-CSD", 100, 12, market=venue)
    for order in orders:
        market.send("fills", obligation=order, trade="F1", brokerage=2)
    assert market.at("04-14 14:10").held("B-H") == 100
    assert market.report("charges", "reference kind amount") == [
        "T1 brokerage 2",
        "T1 market_loss 100",
        "T2 brokerage 2",
        "T2 market_loss 100",
    ]
    assert (market.cash("K"), market.cash("C"), market.position("C", "KZT").locked) == (1300, 2, 0)
    assert_ended(market, brokerage=2)
