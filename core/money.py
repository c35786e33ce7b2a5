"""Exact money: whole minor units in the books, fractions inside a formula, one rounding.

The books keep hundredths of every currency, so whatever rounds a sum must be told its currency.
"""

from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from math import ceil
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


def unit_minor(currency: str) -> int:
    """The currency's smallest sum, in the hundredths that the books keep."""
    return 100 if currency in ZERO_DECIMAL_CURRENCIES else 1


def _nearest(numerator: int, denominator: int) -> int:
    """Halves go away from zero, so that a sum rounds alike for its payer and its receiver."""
    size = (2 * abs(numerator) + denominator) // (2 * denominator)
    return size if numerator >= 0 else -size


def round_half_up(minor: Exact, currency: str) -> int:
    (numerator, denominator), unit = minor.as_integer_ratio(), unit_minor(currency)
    return unit * _nearest(numerator, denominator * unit)


def round_down(minor: Exact, currency: str) -> int:
    """Towards zero."""
    size = int(minor)
    rest = abs(size) % unit_minor(currency)
    return size - rest if size >= 0 else size + rest


def round_up(minor: Exact, currency: str) -> int:
    unit = unit_minor(currency)
    return unit * ceil(Fraction(minor) / unit)


def to_places(value: Exact, places: int) -> Decimal:
    numerator, denominator = value.as_integer_ratio()
    return Decimal(_nearest(numerator * 10**places, denominator)).scaleb(-places)


def to_minor(amount: Exact, currency: str) -> int:
    return round_half_up(Fraction(amount) * 100, currency)


def stated_minor(amount: Decimal) -> int:
    """A sum as somebody wrote it, whatever its currency. A formula ends with `to_minor`."""
    numerator, denominator = amount.as_integer_ratio()
    return _nearest(100 * numerator, denominator)


def from_minor(amount_minor: int) -> Decimal:
    return Decimal(amount_minor).scaleb(-2)


def as_decimal(money: Money) -> Decimal:
    """With its currency's decimals. A stored fraction of a yen is never hidden."""
    if money.currency in ZERO_DECIMAL_CURRENCIES and is_payable(money):
        return Decimal(money.minor // 100)
    return from_minor(money.minor)


def figure(minor: int, currency: str) -> Money:
    """A sum shown where its currency is known. Yen keep their code, which drops their decimals."""
    return Money(minor, currency if currency in ZERO_DECIMAL_CURRENCIES else "")


def is_payable(money: Money) -> bool:
    """Whether a bank can pay exactly this."""
    return not money.minor % unit_minor(money.currency)


def value_minor(quantity: int, price: Exact, currency: str) -> int:
    numerator, denominator = price.as_integer_ratio()
    # Spelt out, since every trade of a large file comes through here.
    if currency in ZERO_DECIMAL_CURRENCIES:
        return (2 * quantity * numerator + denominator) // (2 * denominator) * 100
    return (200 * quantity * numerator + denominator) // (2 * denominator)


def percent_of(amount_minor: int, percent: Exact, currency: str) -> int:
    return round_half_up(amount_minor * Fraction(percent) / 100, currency)


def part_of(amount_minor: int, share: Fraction, currency: str) -> int:
    """A share of up to one. It never exceeds the sum, even one with a stored fraction of a yen."""
    if share == 1:
        return amount_minor
    return min(amount_minor, round_half_up(amount_minor * share, currency))


def pro_rata(total: int, weights: Mapping[str, int], currency: str) -> dict[str, int]:
    """Divide a total in proportion. Shares round down, and the largest remainders get the rest."""
    whole, unit = sum(weights.values()), unit_minor(currency)
    if not whole:
        return pro_rata(total, dict.fromkeys(weights, unit), currency) if weights else {}
    shares = {key: total * weight // (whole * unit) * unit for key, weight in weights.items()}
    left = total - sum(shares.values())
    for key in sorted(weights, key=lambda key: (-(total * weights[key] % (whole * unit)), key)):
        # A debt with a stored fraction of a yen must not be overpaid.
        room = weights[key] - shares[key] if total <= whole else unit
        more = min(unit, left, room)
        shares[key] += more
        left -= more
    return shares
