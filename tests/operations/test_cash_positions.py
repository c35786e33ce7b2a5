"""“Still to fund” counts all that a participant must pay in the coming days."""

import pytest

from operations.forecast import cash_positions, forecasts, unsettled_reasons
from tests import factories as rows
from tests.market import BOND, DOLLAR
from tests.repo.conftest import repo


def most_to_fund(market):
    forecasts.refresh(market.now)
    return max(one.to_fund.minor for one in cash_positions.positions_for(market.act("A"), "A"))


def purchase(market, amount):
    terms = {"amount": amount, "settlement_date": "2026-04-07"}
    market.send("instructions", **rows.InstructionRow(direction="receive", **terms))
    market.send("instructions", **rows.ReceiptRow(direction="deliver", **terms))


@pytest.fixture
def borrowed(market):
    """A holds the 900,000 that it has borrowed for a week."""
    market.give("A-H", 5000, BOND)
    market.credit("B", 2_000_000)
    market.price(1000, BOND)
    repo(market)
    return market.at("10:00")


def test_gross_purchases_add_up_before_their_seller_can_deliver(market):
    market.credit("A", 1000)
    purchase(market, 800)
    purchase(market, 700)
    assert most_to_fund(market) == 500_00


def test_a_repo_call_and_a_purchase_cannot_use_the_same_cash(borrowed):
    borrowed.price(850, BOND)
    borrowed.do("R1", "call", by="B")
    purchase(borrowed, 800_000)
    assert most_to_fund(borrowed) == 35_000_00


def test_a_closing_leg_counts_before_its_sides_are_ready(borrowed):
    assert most_to_fund(borrowed.at("04-10 10:00")) == 2_520_00


def test_a_gross_sale_is_not_yet_cash(market):
    market.credit("A", 1000)
    purchase(market, 1500)
    terms = {"amount": 600, "settlement_date": "2026-04-07"}
    market.send("instructions", **rows.InstructionRow(**terms))
    market.send("instructions", **rows.ReceiptRow(**terms))
    assert most_to_fund(market) == 500_00


def sale_to_a_buyer_without_cash(market, amount):
    market.give("A-H", 1)
    market.trade("SALE", "A-H", "X-H", 1, amount)


def test_a_receipt_that_will_fail_pays_for_no_purchase(market):
    sale_to_a_buyer_without_cash(market, 500)
    market.give("C-H", 1, BOND)
    market.trade("T1", "C-H", "A-H", 1, 300, BOND)
    assert most_to_fund(market) == 300_00


def test_a_receipt_that_will_fail_pays_for_no_repo_call(borrowed):
    sale_to_a_buyer_without_cash(borrowed, 500_000)
    borrowed.price(850, BOND)
    borrowed.at("04-08 10:00").do("R1", "call", by="B")
    purchase_due = {"amount": 800_000, "settlement_date": "2026-04-08"}
    borrowed.send("instructions", **rows.InstructionRow(direction="receive", **purchase_due))
    borrowed.send("instructions", **rows.ReceiptRow(direction="deliver", **purchase_due))
    assert most_to_fund(borrowed) == 35_000_00


def test_a_chain_that_waits_for_its_own_cash_needs_only_the_difference(market):
    market.give("B-H", 10)
    market.credit("C", 80)
    market.trade("T1", "B-H", "A-H", 10, 10)
    market.trade("T2", "A-H", "C-H", 10, 8)
    assert most_to_fund(market) == 20_00


def test_a_buyer_that_waits_for_its_cash_is_no_lost_receipt(market):
    market.give("B-H", 10)
    market.give("A-H", 10, BOND)
    market.trade("T1", "B-H", "A-H", 10, 10)
    market.trade("T2", "A-H", "B-H", 10, 6, BOND)
    assert most_to_fund(market) == 40_00


def test_a_chain_that_its_first_seller_holds_up_needs_no_cash(market):
    market.credit("A", 1)
    market.credit("C", 120)
    market.trade("T1", "B-H", "A-H", 10, 10)
    market.trade("T2", "A-H", "C-H", 10, 12)
    assert most_to_fund(market) == 0


def test_the_repo_cycles_receipts_come_too_late_for_the_main_cycle(market):
    market.give("B-H", 11, DOLLAR)
    market.credit("A", 1000, "USD")
    market.credit("B", 100, "USD")
    market.trade("T1", "B-H", "A-H", 1, 300, DOLLAR)
    terms = {"market": "aix", "isin": DOLLAR, "quantity": 10, "price": 100, "term_days": 1}
    repo(market.at("04-07 10:00"), seller_account="B-H", buyer_account="A-H", **terms)
    assert most_to_fund(market) == 300_00


def test_what_a_repo_has_yet_to_borrow_pays_for_no_purchase(market):
    market.give("A-H", 5000, BOND)
    market.price(1000, BOND)
    repo(market)
    purchase(market, 800)
    assert most_to_fund(market) == 800_00


def purchase_through_an_agent(market):
    """A owes K 500 tenge for 10 dollar shares, which cost K 100 dollars."""
    market.send("currency_eligibility", isin=DOLLAR, currency="KZT")
    terms = {"agent": "K", "isin": DOLLAR, "currency": "KZT", "rate": 5}
    market.send("currency_agreements", "M", participant="A", valid_until="2030-01-01", **terms)
    market.do("M", "agree", by="K")
    market.do("M", "approve")
    market.give("B-H", 10, DOLLAR)
    market.credit("K", 100, "USD")
    market.trade("T1", "B-H", "A-H", 10, 10, DOLLAR, buyer_currency="KZT")


def sale(market, amount):
    market.give("A-H", 1)
    market.credit("C", amount)
    market.trade("SALE", "A-H", "C-H", 1, amount)


def advance(market, amount):
    terms = {"participant": "A", "currency": "KZT", "settlement_date": "2026-04-08"}
    market.at("04-08 10:00").granted("facilitations", amount=amount, **terms)


def test_an_agent_is_paid_before_the_main_cycle_brings_any_receipt(market):
    purchase_through_an_agent(market)
    sale(market, 400)
    assert most_to_fund(market) == 500_00
    advance(market, 300)
    assert most_to_fund(market) == 500_00  # The 300 are repaid before the last 200 count.
    positions = cash_positions.positions_for(market.act("A"), "A")
    assert max(one.lacking_minor for one in positions) == 200_00
    assert most_to_fund(market.at("12:10")) == 0


def test_a_resale_that_waits_for_its_own_payment_to_an_agent_is_no_lost_receipt(market):
    purchase_through_an_agent(market)
    market.credit("C", 900, "USD")
    market.give("X-H", 1, DOLLAR)
    market.trade("SALE", "A-H", "C-H", 10, 90, DOLLAR)
    market.trade("T2", "X-H", "A-H", 1, 800, DOLLAR)
    assert most_to_fund(market) == 500_00


def test_an_advance_beyond_the_net_need_stands_in_for_a_receipt_that_will_fail(market):
    sale_to_a_buyer_without_cash(market, 200)
    market.give("C-H", 1, BOND)
    market.trade("T1", "C-H", "A-H", 1, 300, BOND)
    advance(market, 250)
    assert most_to_fund(market) == 300_00  # The 250 are repaid before the last 50 count.
    market.credit("A", 299)
    assert market.at("04-08 12:10").obligation("T1").status == "pending"
    market.credit("A", 1)
    assert market.at("12:40").obligation("T1").status == "settled"


def cure(market, reference):
    forecasts.refresh(market.now)
    reason = unsettled_reasons.unsettled_reason(market.act("A"), market.obligation(reference), "A")
    return str(reason.sentence).replace("\xa0", " ")


def test_a_purchase_asks_for_what_is_still_to_fund_and_that_settles_it(market):
    sale_to_a_buyer_without_cash(market, 200)
    market.give("C-H", 1, BOND)
    market.trade("T1", "C-H", "A-H", 1, 300, BOND)
    assert "Pay in KZT 300.00 more" in cure(market, "T1")
    market.credit("A", 300)
    assert market.at("04-08 12:10").obligation("T1").status == "settled"


def test_a_payment_to_an_agent_asks_for_what_is_still_to_fund(market):
    purchase_through_an_agent(market)
    sale(market, 400)
    assert "Pay in KZT 500.00 more" in cure(market, "T1/pay")


def test_a_purchase_asks_for_less_as_soon_as_money_comes(market):
    market.give("C-H", 1, BOND)
    market.trade("T1", "C-H", "A-H", 1, 300, BOND)
    forecasts.refresh(market.now)
    for amount, words in ((100, "200.00 more"), (200, "nothing is known to be lacking")):
        market.credit("A", amount)
        for party in ("A", "CSD"):
            reason = unsettled_reasons.unsettled_reason(
                market.act(party), market.obligation("T1"), party
            )
            assert words in str(reason.sentence)


def test_a_purchase_is_no_longer_at_risk_once_it_is_funded(market, visit):
    market.give("C-H", 1, BOND)
    market.trade("T1", "C-H", "A-H", 1, 300, BOND)
    forecasts.refresh(market.now)
    broker = visit(market.person("submitter", "A"))
    assert "Your own shortfall" in broker.get("/portal/forecast/").text
    market.credit("A", 300)
    assert "Your own shortfall" not in broker.get("/portal/forecast/").text
