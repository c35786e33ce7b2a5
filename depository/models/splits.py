"""Completed splits, and the conversion of quantities and prices across them.

A stored quantity or price is in the units of a particular day.
"""

from datetime import date
from decimal import Decimal
from fractions import Fraction
from math import prod

from django.db import models

from core import unit_of_work
from core.calendar import DAY
from core.database import code_field
from core.guards import append_only, only_in_operations
from core.money import MAX_PRICE, Exact, round_down, to_places
from depository.models.requests import Request

SMALLEST_PRICE = Decimal("0.000001")


class Split(models.Model):
    """A split, reverse split or bonus issue that has been carried out."""

    request = models.OneToOneField(Request, models.PROTECT, primary_key=True, related_name="+")
    isin = code_field(12, db_index=True)
    # The last day of the old units.
    record_date = models.DateField()
    new_units = models.BigIntegerField()
    old_units = models.BigIntegerField()
    cash_per_unit = models.DecimalField(max_digits=20, decimal_places=6, null=True)
    carried_out_at = models.DateTimeField()

    class Meta:
        triggers = [*append_only(), *only_in_operations()]

    @property
    def ratio(self) -> Fraction:
        return Fraction(self.new_units, self.old_units)

    @property
    def later_factor(self) -> Fraction:
        """How many of today's units one of its new units has become."""
        return split_factor(self.isin, self.record_date + DAY)

    def quantity(self, old: int) -> int:
        return old * self.new_units // self.old_units

    def price(self, old: Exact) -> Decimal:
        return storable_price(Fraction(old) / self.ratio)

    def cash_minor(self, units: Exact, currency: str) -> int:
        """Cash in lieu of new units that cannot be delivered, rounded down."""
        return round_down(Fraction(units) * Fraction(self.cash_per_unit or 0) * 100, currency)


def storable_price(price: Exact) -> Decimal:
    return min(max(to_places(price, 6), SMALLEST_PRICE), Decimal(MAX_PRICE))


def split_factor(isin: str, day: date) -> Fraction:
    """How many of today's units one unit of that day has become.

    Multiply a quantity of that day by it, and divide a price.
    """
    later = (one.ratio for one in splits_of(isin) if one.record_date >= day)
    return prod(later, start=Fraction(1))


def rounding_splits(isin: str, since: date) -> list[Split]:
    """The splits that may have rounded down a quantity of that day."""
    return [one for one in splits_of(isin) if one.record_date >= since and one.ratio % 1]


def units_day(isin: str, day: date) -> date:
    """The day in whose units a figure of that day is, once `split_factor` has converted it."""
    return max([day, *(one.record_date + DAY for one in splits_of(isin))])


def all_splits() -> list[Split]:
    """One query serves for all products, since a whole market has only a few splits a year."""
    return unit_of_work.get_or_compute(
        Split, "all", lambda: list(Split.objects.order_by("record_date"))
    )


def splits_of(isin: str) -> list[Split]:
    return [one for one in all_splits() if one.isin == isin]
