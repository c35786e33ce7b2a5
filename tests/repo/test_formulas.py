"""Every figure here is worked out in its comment."""

from decimal import Decimal
from fractions import Fraction

import pytest

from repo import formulas
from tests.market import BOND, Market
from tests.repo.conftest import repo


def test_agreement_9_opening_price_keeps_four_decimals():
    # 101.23456 × 0.925 = 93.641968
    assert formulas.opening_price(Decimal("101.23456"), Decimal("-7.5")) == Decimal("93.6420")


def test_agreement_9_closing_amount():
    # 1,000,000 × 12% × 30 ÷ 365 = 9,863.0137
    assert formulas.closing_amount_minor(100_000_000, 12, 30, 365, "KZT") == 100_986_301


def test_agreement_9_rate_from_a_closing_price():
    # 2 ÷ 100 × 365 ÷ 73 = 10%
    assert formulas.implied_rate(Decimal(100), Decimal(102), 73, 365) == 10


def test_rules_18_quantity_is_rounded_up_only_when_it_must_be():
    assert [formulas.quantity_for(minor, Decimal(900)) for minor in (90_000_000, 90_000_001)] == [
        1000,
        1001,
    ]


def test_agreement_17_and_22_deficit_and_payment():
    # 10,000 × 940 × 0.9 = 8,460,000, which is 540,000 or 6% below 9,000,000.
    gap = formulas.cover_gap(10_000, Decimal(940), -10, 900_000_000)
    assert (gap, formulas.deficit_percent(gap, 900_000_000)) == (-54_000_000, -6)


@pytest.mark.parametrize(
    ("gap", "seller_guilty", "penalty"),
    [
        (-5_000_000, True, 5_338_301),
        (5_000_000, True, 338_301),
        (5_000_000, False, 5_338_301),
        (-5_000_000, False, 338_301),
    ],
)
def test_agreement_42_penalty(gap, seller_guilty, penalty):
    # 900,000 × 19.6% × 7 ÷ 365 = 3,383.01, plus the gap if it is against the injured side.
    arguments = (Fraction(gap), 90_000_000, Decimal("14.6"), 7, 365)
    assert formulas.closing_penalty_minor(*arguments, "KZT", seller_guilty=seller_guilty) == penalty


@pytest.mark.parametrize(
    ("opens", "closing"),
    [
        ("2028-02-22", "2028-03-07 905026.23"),  # A leap year: 900,000 × 14.6% × 14 ÷ 366
        ("2027-12-28", "2028-01-11 905040"),  # Into a leap year: ÷ 365, the opening date's year
        ("2028-12-26", "2029-01-09 905026.23"),  # Out of one: ÷ 366
    ],
)
def test_the_basis_is_the_opening_dates_year(db, opens, closing):
    market = Market(f"{opens} 10:00")
    market.price(1000, BOND)
    repo(market, term_days=14)
    assert market.report("repos", "closing_date closing_amount") == [closing]
