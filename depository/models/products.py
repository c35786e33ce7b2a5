"""Securities (the rulebook's Admitted Products), their price quotes, and exchange rates."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import date, datetime
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

import pgtrigger
from django.contrib.postgres.fields import ArrayField
from django.db import models
from django.db.models import Max, OuterRef, Subquery

from core import unit_of_work
from core.bonds import Bond
from core.clock import day_of
from core.database import code_field
from core.guards import append_only, never_deleted, only_in_operations
from core.models import ParameterValue
from core.money import KZT, Exact
from core.refusals import NotAllowed
from depository.models.splits import split_factor
from ledger.models import admit_assets

pgtrigger.register(
    admit_assets(
        "SELECT string_to_table(upper(value), ' '), true FROM added "
        "WHERE name = 'settlement_currencies'"
    )
)(ParameterValue)

# The price, and when it was given.
LastTrade = tuple[Fraction, datetime]


class Prices(NamedTuple):
    """A quote in today's units, with the moment at which it was given."""

    bid: Fraction | None
    ask: Fraction | None
    last: Fraction | None
    at: datetime


def price_field() -> "models.DecimalField[Decimal, Decimal]":
    return models.DecimalField(max_digits=20, decimal_places=6)


class Product(models.Model):
    KINDS = ("equity", "bond", "fund", "environmental")
    REPO_MARKETS = ("aix", "direct", "auto", "netting")

    isin = code_field(12, primary_key=True)
    name = models.CharField(max_length=200)
    ticker = models.CharField(max_length=20, blank=True, default="", db_default="")
    kind = models.CharField(max_length=20)
    currency = models.CharField(max_length=3)
    issuer = models.CharField(max_length=200, blank=True)
    maturity = models.DateField(null=True)
    # The face value of one unit, in its currency.
    nominal = models.DecimalField(max_digits=20, decimal_places=6, null=True)
    coupon_percent = models.DecimalField(max_digits=12, decimal_places=6, null=True)
    coupons_a_year = models.SmallIntegerField(null=True)
    day_count = models.CharField(max_length=10, blank=True, default="", db_default="")
    issue_date = models.DateField(null=True)
    first_coupon_date = models.DateField(null=True)
    repo_markets = ArrayField(models.CharField(max_length=10), default=list)
    discount = models.DecimalField(max_digits=9, decimal_places=6, default=0)
    cfi = models.CharField(max_length=6, blank=True)
    fisn = models.CharField(max_length=35, blank=True)
    registry = models.CharField(max_length=200, blank=True)
    redeemed_on = models.DateField(null=True)

    class Meta:
        ordering = ["isin"]
        triggers = [
            *only_in_operations(),
            *never_deleted(),
            admit_assets("SELECT isin, false FROM added UNION SELECT currency, true FROM added"),
        ]

    def __str__(self) -> str:
        return f"{self.isin} ({self.name})"

    @property
    def bond(self) -> Bond | None:
        """Only a bond with a nominal is priced in per cent."""
        if self.kind != "bond" or not self.nominal:
            return None
        coupon = (self.coupon_percent, self.coupons_a_year or 1, self.day_count, self.issue_date)
        return Bond(self.nominal, self.maturity, *coupon, self.first_coupon_date)

    def unit_value(self, price: Exact, day: date) -> Exact:
        """One unit's worth at a quoted price. For a trade, see depository/bond_pricing.py."""
        return bond.value(price, day) if (bond := self.bond) else price

    def require_not_matured(self, settlement_date: date) -> None:
        if self.kind == "bond" and self.maturity and settlement_date > self.maturity:
            raise NotAllowed(
                "{isin} matures on {day}, so it cannot be delivered on {due}.",
                field="isin",
                isin=self.isin,
                day=self.maturity,
                due=settlement_date,
            )

    def require_live(self) -> None:
        if self.redeemed_on:
            raise NotAllowed("{isin} has been redeemed.", isin=self.isin)

    def prices_at(self, moment: datetime) -> Prices | None:
        quote = self.quotes.filter(at__lte=moment, is_restated=False).order_by("at", "pk").last()
        return quote.converted() if quote else None

    def last_trade_at(self, moment: datetime) -> LastTrade | None:
        """The latest last price, in today's units, and when it was given."""
        latest = self.load_last_trades([self.isin])[self.isin]
        if latest and latest[1] > moment:
            then = _priced().filter(product=self, at__lte=moment).first()
            return then.last_trade() if then else None
        return latest

    @classmethod
    def load_last_trades(cls, isins: Iterable[str]) -> dict[str, LastTrade | None]:
        """The latest last price of each security, with one query for all that are
        not yet cached.
        """
        known = unit_of_work.cache_for(Quote)
        if missing := [isin for isin in isins if isin not in known]:
            newest = Subquery(_priced().filter(product=OuterRef("pk")).values("pk")[:1])
            quotes = Quote.objects.filter(
                pk__in=cls.objects.filter(pk__any=missing).values_list(newest)
            )
            found = {one.product_id: one.last_trade() for one in quotes}
            known.update({isin: found.get(isin) for isin in missing})
        return known


_newest_quote: ContextVar[int | None] = ContextVar("newest quote", default=None)


def _priced() -> "models.QuerySet[Quote]":
    quotes = Quote.objects.filter(last__isnull=False, is_restated=False).order_by("-at", "-pk")
    return quotes if (newest := _newest_quote.get()) is None else quotes.filter(pk__lte=newest)


class Quote(models.Model):
    product = models.ForeignKey(Product, models.PROTECT, related_name="quotes")
    at = models.DateTimeField()
    bid = models.DecimalField(max_digits=20, decimal_places=6, null=True)
    ask = models.DecimalField(max_digits=20, decimal_places=6, null=True)
    last = models.DecimalField(max_digits=20, decimal_places=6, null=True)
    # An earlier release copied the latest quote at each split. Such a copy is not a new valuation.
    is_restated = models.BooleanField(default=False, db_default=False)

    class Meta:
        indexes = [models.Index(fields=["product", "at"])]
        triggers = append_only()

    def converted(self) -> Prices:
        factor = split_factor(self.product_id, day_of(self.at))
        given = (self.bid, self.ask, self.last)
        bid, ask, last = (Fraction(price) / factor if price else None for price in given)
        return Prices(bid, ask, last, self.at)

    @classmethod
    @contextmanager
    def frozen_prices(cls) -> Iterator[None]:
        """In this block last prices ignore newer quotes, even across transactions."""
        outside = _newest_quote.set(cls.objects.aggregate(newest=Max("pk"))["newest"] or 0)
        try:
            yield
        finally:
            _newest_quote.reset(outside)

    def last_trade(self) -> LastTrade | None:
        return (last, self.at) if (last := self.converted().last) else None


class Rate(models.Model):
    """Tenge for one unit of a currency."""

    currency = models.CharField(max_length=3)
    at = models.DateTimeField()
    rate = price_field()

    class Meta:
        triggers = append_only()

    @classmethod
    def all_at(cls, moment: datetime) -> dict[str, Decimal]:
        latest = cls.objects.filter(at__lte=moment).order_by("currency", "-at", "-pk")
        return dict(latest.distinct("currency").values_list("currency", "rate")) | {KZT: Decimal(1)}
