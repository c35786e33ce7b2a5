"""Futures contracts and their series, trades, settlement prices and variation margin."""

from django.db import models

from core.database import code_field
from core.documents import Link
from core.guards import append_only, only_in_operations
from depository.models import Participant
from depository.models.products import price_field


class Contract(models.Model):
    """A futures contract's terms, as the annex to the specification gives them."""

    code = code_field(4, primary_key=True)
    underlying = models.CharField(max_length=200)
    lot = models.BigIntegerField()
    tick = price_field()
    tick_value = price_field()
    has_monthly_series = models.BooleanField()

    class Meta:
        triggers = only_in_operations()


class Series(models.Model):
    code = code_field(primary_key=True)
    contract = models.ForeignKey(Contract, models.PROTECT, related_name="series")
    year = models.SmallIntegerField()
    month = models.SmallIntegerField()
    first_day = models.DateField()
    last_day = models.DateField()
    execution_day = models.DateField()
    moved_by_board = models.BooleanField(default=False)
    cleared_on = models.DateField(null=True)
    cleared_price = models.DecimalField(max_digits=20, decimal_places=6, null=True)
    expired = models.BooleanField(default=False)

    class Meta:
        triggers = only_in_operations()
        verbose_name_plural = "series"

    def __str__(self) -> str:
        return self.code

    @property
    def link(self) -> Link:
        return Link(self.code, "series", self.code)


class Trade(models.Model):
    reference = code_field(200, unique=True)
    series = models.ForeignKey(Series, models.PROTECT, related_name="trades")
    at = models.DateTimeField()
    quantity = models.BigIntegerField()
    price = price_field()
    seller = models.ForeignKey(Participant, models.PROTECT, related_name="+")
    buyer = models.ForeignKey(Participant, models.PROTECT, related_name="+")
    cleared_on = models.DateField(null=True)

    class Meta:
        triggers = only_in_operations()


class SettlementPrice(models.Model):
    series = models.ForeignKey(Series, models.PROTECT, related_name="prices")
    day = models.DateField()
    price = price_field()
    by_board = models.BooleanField(default=False)

    class Meta:
        triggers = append_only()


class Margin(models.Model):
    """One participant's variation margin in a series. Long and received are positive."""

    day = models.DateField()
    participant = models.ForeignKey(Participant, models.PROTECT, related_name="+")
    series = models.ForeignKey(Series, models.PROTECT, related_name="margins")
    position = models.BigIntegerField()
    price = price_field()
    amount_minor = models.BigIntegerField()
    # [contracts, the price that they are marked from, margin for one] for each part of the sum.
    working = models.JSONField()

    class Meta:
        triggers = append_only()
