"""Exact money: whole minor units in the books, fractions inside a formula, one rounding."""

from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

KZT = "KZT"
MAX_AMOUNT_MINOR = 10**16
MAX_QUANTITY = MAX_PRICE = 10**12
# Of one asset in the whole depository, so that no balance or sum of them can outgrow 64 bits.
MAX_TOTAL = 10**18

# The currencies that have no minor unit (ISO 4217). The books still keep two decimals.
ZERO_DECIMAL_CURRENCIES = frozenset(
    "BIF CLP DJF GNF ISK JPY KMF KRW PYG RWF UGX VND VUV XAF XOF XPF".split()  # noqa: SIM905
)

Exact = int | Decimal | Fraction


class Money(NamedTuple):
    minor: int
    currency: str = ""


def round_half_up(value: Exact) -> int:
    """Halves go away from zero, so that a sum rounds alike for its payer and its receiver."""
    numerator, denominator = value.as_integer_ratio()
    size = (2 * abs(numerator) + denominator) // (2 * denominator)
    return size if numerator >= 0 else -size


def to_places(value: Exact, places: int) -> Decimal:
    return Decimal(round_half_up(Fraction(value) * 10**places)).scaleb(-places)


def to_minor(amount: Exact) -> int:
    return round_half_up(Fraction(amount) * 100)


def from_minor(amount_minor: int) -> Decimal:
    return Decimal(amount_minor).scaleb(-2)


def is_payable(money: Money) -> bool:
    """Whether a bank can pay exactly this."""
    return money.currency not in ZERO_DECIMAL_CURRENCIES or not money.minor % 100


def value_minor(quantity: int, price: Exact) -> int:
    numerator, denominator = price.as_integer_ratio()
    return (200 * quantity * numerator + denominator) // (2 * denominator)


def percent_of(amount_minor: int, percent: Exact) -> int:
    return round_half_up(amount_minor * Fraction(percent) / 100)


def pro_rata(total: int, weights: Mapping[str, int]) -> dict[str, int]:
    """Divide a total in proportion. Shares round down, and the largest remainders get the rest."""
    whole = sum(weights.values())
    if not whole:
        return pro_rata(total, dict.fromkeys(weights, 1)) if weights else {}
    shares = {key: total * weight // whole for key, weight in weights.items()}
    by_remainder = sorted(weights, key=lambda key: (-(total * weights[key] % whole), key))
    for key in by_remainder[: total - sum(shares.values())]:
        shares[key] += 1
    return shares
