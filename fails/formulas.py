"""The formulas for a fail's fair price and cash compensation (Procedures, Attachment 2, 4.5.3)."""

from fractions import Fraction

from core.money import Exact, to_minor


def fair_price(
    bid: Fraction | None, ask: Fraction | None, last: Fraction | None, method: str
) -> Fraction | None:
    """`median` is the 2026 rule, and `mid` that of the 2019 notice."""
    if bid is None or ask is None:
        return last
    if method == "mid" or last is None:
        return (bid + ask) / 2
    return sorted((bid, ask, last))[1]


def adjusted_price(price: Fraction, percent: Exact, *, seller_failed: bool) -> Fraction:
    return price * (100 + Fraction(percent if seller_failed else -percent)) / 100


def compensation_minor(
    quantity: Exact,
    price: Exact,
    fair: Exact,
    spread_percent: Exact,
    currency: str,
    *,
    seller_failed: bool,
) -> int:
    spread = Fraction(spread_percent) / 100
    if seller_failed:
        per_unit = Fraction(fair) * (1 + spread) - Fraction(price)
    else:
        per_unit = Fraction(price) - Fraction(fair) * (1 - spread)
    return max(0, to_minor(Fraction(quantity) * per_unit, currency))
