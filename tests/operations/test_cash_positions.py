"""“Still to fund” counts all that a participant must pay in the coming days."""

import pytest

from operations import cash_positions
from tests import factories as rows
from tests.market import BOND
from tests.repo.conftest import repo


def most_to_fund(market):
    return max(one.to_fund.minor for one in cash_positions.of_party(market.act("A"), "A"))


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
