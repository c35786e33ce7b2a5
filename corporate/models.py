"""Distributions (dividends, coupons and redemptions) and their entitlements.

They affect every open record, so any app may read these models.
"""

from fractions import Fraction
from functools import cached_property
from math import ceil

from django.db import models
from django.db.models import F, Q

from core import unit_of_work
from core.guards import immutable_columns, never_deleted, only_in_operations
from core.hash_chain import Chained
from core.money import round_down
from depository.models.parties import Account
from depository.models.products import Product, price_field
from depository.models.records import Record
from depository.models.requests import Request

DISTRIBUTIONS = Chained(
    "depository_distribution",
    "Distribution",
    "request_id",
    (
        "status",
        "product_id",
        "pays",
        "record_date",
        "payment_date",
        "amount_per_unit",
        "holders_fixed",
    ),
)


class Distribution(Record):
    """What an issuer pays to the holders of a security."""

    class Pays(models.TextChoices):
        INCOME = "income"
        SOME_PRINCIPAL = "some_principal"
        ALL_PRINCIPAL = "all_principal"

    product = models.ForeignKey(Product, models.PROTECT, related_name="+")
    pays = models.CharField(max_length=20, choices=Pays)
    record_date = models.DateField()
    payment_date = models.DateField()
    amount_per_unit = price_field()
    holders_fixed = models.BooleanField(default=False)
    # For a coupon: its date under the bond's terms.
    coupon_date = models.DateField(null=True)
    # Whether the timetable drafted it from the bond's terms.
    is_draft = models.BooleanField(default=False, db_default=False)
    # The amount as a fraction, where six decimals are not enough: for a coupon, or a partial
    # redemption with its interest.
    exact_per_unit = models.TextField(default="", db_default="")

    class Meta:
        db_table = "depository_distribution"
        triggers = [
            *DISTRIBUTIONS.triggers(),
            *never_deleted(),
            immutable_columns("product_id", "pays", "amount_per_unit"),
        ]
        constraints = [
            models.CheckConstraint(
                name="distribution_is_paid_after_its_record",
                condition=Q(payment_date__gte=F("record_date"), amount_per_unit__gt=0),
            ),
            models.CheckConstraint(
                name="distribution_is_paid_to_fixed_holders",
                condition=Q(holders_fixed=True) | ~Q(status="completed"),
            ),
        ]
        indexes = [
            models.Index(
                fields=["status", "payment_date"],
                condition=Q(status__in=("pending", "approved")),
                name="unpaid_distributions",
            )
        ]

    @property
    def per_unit(self) -> Fraction:
        return Fraction(self.exact_per_unit or self.amount_per_unit)

    @cached_property
    def currency(self) -> str:
        return unit_of_work.get(Product, self.product_id).currency

    def earned_minor(self, quantity: int | Fraction) -> int:
        """Rounded down, so that the issuer's money always covers the total."""
        return round_down(self.per_unit * quantity * 100, self.currency)

    def principal_minor(self, quantity: int) -> int:
        if self.pays == self.Pays.INCOME:
            return 0
        return round_down(Fraction(self.amount_per_unit) * quantity * 100, self.currency)

    def income_minor(self, quantity: int) -> int:
        return max(0, self.earned_minor(quantity) - self.principal_minor(quantity))

    def units_earning(self, amount_minor: int) -> int:
        return ceil(Fraction(amount_minor, 100) / self.per_unit)


class Entitlement(models.Model):
    """What an account earns from a distribution, fixed at its record date."""

    distribution = models.ForeignKey(Request, models.PROTECT, related_name="entitlements")
    account = models.ForeignKey(Account, models.PROTECT, related_name="entitlements")
    quantity = models.BigIntegerField()
    amount_minor = models.BigIntegerField()

    class Meta:
        db_table = "depository_entitlement"
        triggers = only_in_operations()
