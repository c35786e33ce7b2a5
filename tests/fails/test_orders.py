"""Buy-ins and close-outs that go wrong. At the end the broker has its brokerage and no more."""

import pytest

from core.acts import rolled_back
from fails import guarantee
from fails.models import MarketOrder
from operations.audit.full_audit import faults
from tests.fails.test_fault import fails
from tests.fails.test_remedies import decide, pay
from tests.market import BOND, DOLLAR, SHARE, refused


@pytest.fixture
def buy_in(market):
    """A has failed to deliver 100 at 10 to B. X has 1,500 to buy them with, and K has them."""
    market.credit("B", 1000)
    market.give("K-F", 100)
    market.trade("T1", "A-H", "B-H", 100, 10)
    market.at("04-09 17:45").price(12)
    decide(market, "buy_in", broker_account="X-CSD", advance=1500)
    return market.at("04-10 10:00")


@pytest.fixture
def close_out(market):
    """B has failed to pay for 100 at 10 from A. X has sold them to C at 9, for the 14th."""
    market.give("A-H", 100)
    market.credit("C", 900)
    market.trade("T1", "A-H", "B-H", 100, 10)
    decide(market.at("04-09 17:45"), "close_out", "B", broker_account="X-CSD")
    fill(market.at("04-10 10:00"), "SALE", 100, 9, seller="X-CSD", buyer="C-H")
    return market


def fill(market, reference, quantity, price, seller="K-F", buyer="X-CSD", brokerage=0):
    market.trade(reference, seller, buyer, quantity, price)
    market.send("fills", obligation="T1", trade=reference, brokerage=brokerage)


def assert_ended(market, brokerage, fund=0):
    """Once every invoice is paid."""
    for line in market.report("charges", "participant amount paid"):
        party, amount, paid = line.split()
        if unpaid := float(amount) - float(paid):
            pay(market, party, unpaid)
    assert (market.cash("X"), market.position("X", "KZT").locked) == (brokerage, 0)
    assert (market.cash("CSD"), market.held("X-CSD")) == (fund, 0)
    assert not MarketOrder.objects.filter(is_open=True) and faults() == []
    if fund >= 0:
        assert not any(guarantee.unrecovered_by_event(2026).values())


def test_several_fills_complete_a_buy_in_on_the_last_ones_date(buy_in):
    fill(buy_in, "F1", 60, 14, brokerage=2)
    with refused("not_allowed", "up to 40"):
        fill(buy_in.at("04-13 10:00"), "TOO-MANY", 41, 1, seller="C-H")
    buy_in.send("trade_cancellations", obligation="TOO-MANY")
    fill(buy_in, "F2", 40, 20, brokerage=3)
    assert buy_in.at("04-14 18:00").held("B-H") == 0
    assert buy_in.at("04-15 11:30").held("B-H") == 100
    assert buy_in.report("charges", "kind amount") == ["brokerage 5", "market_loss 640"]
    assert_ended(buy_in, brokerage=5)


def test_the_advance_pays_for_nothing_else_even_when_the_fill_fails(buy_in):
    buy_in.trade("OWN", "K-F", "X-H", 100, 13)
    fill(buy_in, "F1", 100, 12, seller="C-H")
    assert fails(buy_in.at("04-14 11:30")) == [
        "F1 C securities open",
        "OWN X cash open",
        "T1 A securities bought_in",
        "T1/replacement CSD knock_on open",
    ]
    buy_in.at("04-15 17:45")
    decide(buy_in, "cancel", "X")
    decide(buy_in, "compensation", "C")  # It is the fund that C has injured, not the broker.
    decide(buy_in, "compensation", obligation="T1")
    assert buy_in.cash("B") == 1212
    assert_ended(buy_in, brokerage=0, fund=12)


def test_a_recall_delivers_what_is_filled_and_compensates_the_rest(buy_in):
    fill(buy_in, "F1", 60, 14, brokerage=2)
    decide(buy_in, "compensation", obligation="T1")
    assert buy_in.report("fails", "compensation") == ["84.80"]
    assert (buy_in.at("04-14 11:30").held("B-H"), str(buy_in.cash("B"))) == (60, "484.80")
    assert_ended(buy_in, brokerage=2)


def test_what_was_paid_for_a_loss_that_never_arose_is_not_paid_twice(buy_in):
    fill(buy_in, "F1", 100, 14)
    pay(buy_in, "A", 400)
    buy_in.send("trade_cancellations", obligation="F1")
    with rolled_back():
        decide(buy_in, "compensation", obligation="T1")
        assert buy_in.report("charges", "kind amount paid") == ["compensation 212 212"]
        assert buy_in.cash("A") == 188
        assert_ended(buy_in, brokerage=0)
    fill(buy_in, "F2", 100, 11, brokerage=5)
    assert buy_in.at("04-14 11:30").cash("A") == 295
    assert_ended(buy_in, brokerage=5)


@pytest.mark.parametrize("method", ["close_out", "compensation"])
def test_a_replacement_that_its_buyer_does_not_pay_is_a_fail_and_is_sold_again(buy_in, method):
    buy_in.at("11:40").granted("withdrawals", participant="B", currency="KZT", amount=1000)
    fill(buy_in, "F1", 100, 12, brokerage=1)
    assert "T1/replacement B cash escalated" in fails(buy_in.at("04-15 17:45"))
    buy_in.price(9)
    decide(buy_in, method, "B", broker_account="X-CSD")
    buy_in.at("04-16 10:00").trade("SALE", "X-CSD", "K-F", 100, 9)
    named = "T1/replacement" if method == "close_out" else "T1"
    buy_in.send("fills", obligation=named, trade="SALE")
    # Compensation has the spread of 1% in it, which stays in the fund.
    assert_ended(buy_in.at("04-20 11:30"), brokerage=1, fund=0 if method == "close_out" else 9)


def test_a_close_outs_proceeds_pay_for_nothing_of_the_brokers(market, close_out):
    market.give("K-F", 100, BOND)
    market.trade("SPREE", "K-F", "X-H", 100, 18, BOND)
    market.credit("X", 900)
    assert fails(market.at("04-14 11:30")) == ["SPREE X cash open", "T1 B cash closed_out"]
    assert (market.cash("X"), market.cash("CSD")) == (900, -100)


def test_a_broker_that_fails_to_pay_the_fund_is_invoiced_in_full(market, close_out):
    market.give("K-F", 100, BOND)
    market.credit("X", 900)
    market.at("04-14 11:00").trade("SPREE", "K-F", "X-H", 100, 18, BOND, trade_date="2026-04-10")
    assert "T1/broker X cash escalated" in fails(market.at("04-15 17:45"))
    with refused("not_allowed", "compensated or cancelled"):
        decide(market, "close_out", "X", broker_account="C-H")
    decide(market, "compensation", "X")
    assert market.report("charges", "participant amount") == ["B 100", "X 900"]
    assert_ended(market, brokerage=0)


@pytest.fixture
def in_tenge(market):
    """A buy-in of 10 at 10 dollars for B, who pays through its agent K."""
    market.send("rates", currency="USD", rate=500)
    market.send("currency_eligibility", isin=DOLLAR, currency="KZT")
    terms = {"agent": "K", "isin": DOLLAR, "currency": "KZT", "valid_until": "2030-01-01"}
    market.send("currency_agreements", "AG", participant="B", rate=500, **terms)
    market.do("AG", "agree", by="K")
    market.do("AG", "approve")
    market.credit("B", 50_000)
    market.credit("K", 100, "USD")
    market.give("C-H", 10, DOLLAR)
    market.trade("T1", "A-H", "B-H", 10, 10, DOLLAR, buyer_currency="KZT")
    decide(market.at("04-09 17:45"), "buy_in", broker_account="X-CSD", advance=100)
    return market.at("04-10 10:00")


def test_a_buyer_that_has_paid_its_agent_gets_back_the_share_that_is_recalled(market, in_tenge):
    market.trade("F1", "K-F", "X-CSD", 10, 10, DOLLAR)
    market.send("fills", obligation="T1", trade="F1")
    decide(market.at("04-15 17:45"), "cancel", "K")
    market.at("04-16 10:00").trade("F2", "C-H", "X-CSD", 6, 10, DOLLAR)
    market.send("fills", obligation="T1", trade="F2")
    decide(market, "cancel", obligation="T1")
    with rolled_back():
        market.send("trade_cancellations", obligation="F2")
        decide(market, "cancel", obligation="T1")
        assert (market.cash("B"), market.cash("K")) == (50_000, 0)
    assert market.at("04-20 11:30").held("B-H", DOLLAR) == 6
    assert (market.cash("B"), market.cash("K"), market.cash("K", "USD")) == (20_000, 30_000, 40)


def test_a_replacement_keeps_the_buyers_alternative_currency(market, in_tenge):
    market.trade("F1", "C-H", "X-CSD", 10, 10, DOLLAR)
    market.send("fills", obligation="T1", trade="F1")
    assert market.at("04-14 11:30").held("B-H", DOLLAR) == 10
    assert (market.cash("B"), market.cash("K"), market.cash("K", "USD")) == (0, 50_000, 0)


def test_an_order_that_is_recalled_in_two_parts_restores_both_events(buy_in):
    fill(buy_in, "F1", 60, 14, seller="C-H")
    decide(buy_in, "compensation", obligation="T1")
    decide(buy_in.at("04-15 17:45"), "cancel", "C")
    decide(buy_in, "compensation", obligation="T1")
    assert "T1 212 212" in buy_in.report("fails", "obligation compensation paid_out")
    with refused("not_allowed", "already compensated"):
        decide(buy_in, "compensation", obligation="T1")
    assert_ended(buy_in, brokerage=0)


def test_the_part_of_a_buy_in_that_is_recalled_still_excuses_its_buyer(market):
    market.credit("B", 1000)
    market.credit("C", 1200)
    market.give("K-F", 60)
    market.trade("T1", "A-H", "B-H", 100, 10)
    market.trade("T2", "B-H", "C-H", 100, 12)
    market.at("04-09 17:45").price(20)
    decide(market, "buy_in", broker_account="X-CSD", advance=2000)
    for party in "AB":
        assert f"of 100 of {SHARE}, at the risk and expense of A" in market.notices(party)
    fill(market.at("04-10 10:00"), "F1", 60, 20)
    decide(market, "compensation", obligation="T1")
    assert "T2 B knock_on open" in fails(market.at("04-14 11:30"))


def test_a_broker_is_not_blamed_while_its_off_market_fill_waits_for_the_top_up(buy_in):
    buy_in.set(fail_fee_percent=1)
    buy_in.trade("F1", "K-F", "X-CSD", 100, 17, market="other", settlement_date="2026-04-10")
    buy_in.send("fills", obligation="T1", trade="F1", brokerage=3)
    assert "T1/replacement CSD knock_on rectified" in fails(buy_in.at("12:10"))
    assert_ended(buy_in, brokerage=3)


def test_a_close_outs_loss_stands_when_its_seller_fails_and_the_sale_is_compensated(market):
    market.give("A-H", 100)
    market.credit("C", 900)
    market.trade("T1", "A-H", "B-H", 100, 10)
    decide(market.at("04-09 17:45"), "close_out", "B", broker_account="X-CSD")
    market.at("04-10 10:00").trade("SALE", "X-CSD", "C-H", 100, 9)
    market.send("fills", obligation="T1", trade="SALE")
    market.send("transfers", from_account="A-H", to_account="A-O", isin=SHARE, quantity=100)
    market.at("04-15 17:45").price(12)
    decide(market, "compensation", "A")
    decide(market, "compensation", "X", obligation="SALE")
    assert market.report("charges", "participant amount") == ["A 212", "B 100"]
    assert market.cash("C") == 900 + 312
    assert_ended(market, brokerage=0)
