"""The arithmetic of a repo. Clause numbers refer to KASE's Agreement on direct repo."""

from calendar import isleap
from datetime import date
from decimal import Decimal
from fractions import Fraction
from math import ceil

from core.money import Exact, round_half_up, to_places

PENALTY_POINTS = 5


def days_in_year(day: date) -> int:
    return 366 if isleap(day.year) else 365


def opening_price(market_price: Exact, coefficient: Exact) -> Decimal:
    """Clause 9(1). A discount is a negative coefficient."""
    return to_places(Fraction(market_price) * (1 + Fraction(coefficient) / 100), 4)


def quantity_for(amount_minor: int, price: Decimal) -> int:
    """Rules 18(4): the fewest securities that are worth the amount."""
    return ceil(Fraction(amount_minor, 100) / Fraction(price))


def interest(amount_minor: int, rate: Exact, days: int, basis: int) -> Fraction:
    return amount_minor * Fraction(rate) * days / (100 * basis)


def closing_amount_minor(
    opening_minor: int, rate: Exact, days: int, basis: int, currency: str
) -> int:
    """Clause 9(2)."""
    return round_half_up(opening_minor + interest(opening_minor, rate, days, basis), currency)


def implied_rate(opening: Decimal, closing: Decimal, days: int, basis: int) -> Fraction:
    """Clause 9(3)."""
    return Fraction(closing - opening) * basis * 100 / (days * Fraction(opening))


def cover_gap(quantity: int, price: Exact, coefficient: Exact, lent_minor: int) -> Fraction:
    """Clauses 17 and 22: the collateral's worth less the money lent, in minor units.

    Its size is the compensation payment, and as a share of the money it is the deficit.
    """
    return 100 * quantity * Fraction(price) * (1 + Fraction(coefficient) / 100) - lent_minor


def deficit_percent(gap: Fraction, lent_minor: int) -> Fraction:
    return 100 * gap / max(lent_minor, 1)


def closing_penalty_minor(
    gap: Fraction,
    opening_minor: int,
    rate: Exact,
    days: int,
    basis: int,
    currency: str,
    *,
    seller_guilty: bool,
) -> int:
    """Clause 42: the gap if it is against the injured side, and interest at five points more."""
    loss = max(Fraction(0), -gap if seller_guilty else gap)
    penalty = loss + interest(opening_minor, Fraction(rate) + PENALTY_POINTS, days, basis)
    return max(0, round_half_up(penalty, currency))
