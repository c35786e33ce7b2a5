"""Repos, their compensation payments and debts, and repo orders with their fills."""

from datetime import date
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple, Protocol

from django.contrib.postgres.fields import ArrayField
from django.db import models
from django.db.models import F, Q

from core.actors import Actor
from core.database import code_field
from core.guards import append_only, immutable_columns, never_deleted, only_in_operations
from core.hash_chain import Chained
from core.money import Money
from depository.models import Account, Product, Request
from depository.models.records import Record, Workflow
from depository.models.statuses import RequestStatus
from repo import formulas
from repo.markets import BUYER, MARKETS, SELLER, SIDES, MarketRules
from settlement.models import Obligation

PROPOSED = RequestStatus.PROPOSED
PENDING = RequestStatus.PENDING
OPEN = RequestStatus.OPEN
LIVE = (PROPOSED, PENDING, OPEN)
CLOSED = RequestStatus.CLOSED
TERMINATED = RequestStatus.TERMINATED
ANNULLED = RequestStatus.ANNULLED

REPOS = Chained(
    "repo_repo",
    "Repo",
    "request_id",
    (
        "status",
        "market",
        "product_id",
        "seller_account_id",
        "buyer_account_id",
        "rate",
        "closing_price",
        "risk_level",
        "buyer_keeps_income",
        "units",
        "opening_price",
        "opening_minor",
        "opening_date",
        "closing_date",
        "closing_minor",
        "basis",
        "first_term",
        "applied_coefficient",
        "confirmed_by",
        "opening_leg_id",
        "closing_leg_id",
        "call_minor",
        "called_side",
        "payment_offered",
        "defaulter",
        "ready_sides",
        "no_retry_sides",
    ),
    digested=True,
)
INCOME = Chained(
    "repo_income",
    "Repo income",
    "request_id",
    ("status", "repo_id", "unpaid_minor", "interest_minor", "interest_until"),
)


class OriginalTerms(NamedTuple):
    units: int
    opening_price: Decimal
    # If the deal gave one.
    closing_price: Decimal | None


class Repo(Record):
    # The terms, as they were agreed. Each market gives some of them: see
    # `MarketRules.required_columns`.
    market = models.CharField(max_length=10)
    product = models.ForeignKey(Product, models.PROTECT, related_name="+")
    seller_account = models.ForeignKey(Account, models.PROTECT, related_name="+")
    buyer_account = models.ForeignKey(Account, models.PROTECT, related_name="+")
    term_days = models.IntegerField()
    quantity = models.BigIntegerField(null=True)
    amount_minor = models.BigIntegerField(null=True)
    price = models.DecimalField(max_digits=30, decimal_places=6, null=True)
    rate = models.DecimalField(max_digits=30, decimal_places=6, null=True)
    closing_price = models.DecimalField(max_digits=30, decimal_places=6, null=True)
    coefficient = models.DecimalField(max_digits=30, decimal_places=6, null=True)
    risk_level = models.DecimalField(max_digits=30, decimal_places=6, null=True)
    buyer_keeps_income = models.BooleanField(default=False)

    # What pricing.py works out from them.
    units = models.BigIntegerField()
    opening_price = models.DecimalField(max_digits=30, decimal_places=6)
    opening_minor = models.BigIntegerField()
    opening_date = models.DateField()
    closing_date = models.DateField()
    # The closing date before it was moved on to a settlement day.
    agreed_date = models.DateField(null=True)
    closing_minor = models.BigIntegerField()
    basis = models.IntegerField()
    # The days over which a given closing price implies the rate.
    first_term = models.IntegerField()
    applied_coefficient = models.DecimalField(max_digits=30, decimal_places=6, default=Decimal(0))

    # For on_split.py: the original figures, once a split has changed those above.
    struck_units = models.BigIntegerField(null=True)
    struck_opening_price = models.DecimalField(max_digits=30, decimal_places=6, null=True)
    struck_closing_price = models.DecimalField(max_digits=30, decimal_places=6, null=True)

    # For legs.py. The database never deletes an obligation, so these need no constraint.
    confirmed_by = ArrayField(models.CharField(max_length=35), default=list)
    opening_leg = models.ForeignKey(
        Obligation, models.PROTECT, null=True, related_name="+", db_index=False, db_constraint=False
    )
    closing_leg = models.ForeignKey(
        Obligation, models.PROTECT, null=True, related_name="+", db_index=False, db_constraint=False
    )

    # For margin_calls.py.
    entitled = models.CharField(max_length=10, default="")
    call_day = models.DateField(null=True)
    call_minor = models.BigIntegerField(null=True)
    called_side = models.CharField(max_length=10, default="")
    payment_offered = models.BooleanField(null=True)
    unpaid_day = models.DateField(null=True)
    defaulter = models.CharField(max_length=10, default="")

    # For readiness.py.
    ready_sides = ArrayField(models.CharField(max_length=10), default=list)
    close_early_by = models.DateField(null=True)

    # For second_attempts.py. Who was short, and what each side said, holds for `attempt_day` alone.
    attempt_day = models.DateField(null=True)
    short_sides = ArrayField(models.CharField(max_length=10), default=list)
    retry_sides = ArrayField(models.CharField(max_length=10), default=list)
    no_retry_sides = ArrayField(models.CharField(max_length=10), default=list)

    class Meta:
        indexes = [
            models.Index(
                fields=["opening_date"],
                condition=Q(status__in=(PROPOSED, PENDING)),
                name="repos_to_open",
            ),
            models.Index(
                fields=["closing_date"],
                condition=Q(status__in=(PENDING, OPEN)),
                name="repos_to_close",
            ),
            models.Index(fields=["product", "market"], condition=Q(status=OPEN), name="open_repos"),
            models.Index(
                fields=["call_day"], condition=Q(call_minor__isnull=False), name="repo_calls"
            ),
        ]
        constraints = [
            models.CheckConstraint(name="repo_market", condition=Q(market__in=tuple(MARKETS))),
            models.CheckConstraint(
                name="repo_has_two_accounts", condition=~Q(seller_account=F("buyer_account"))
            ),
            models.CheckConstraint(
                name="repo_has_rate_or_closing_price",
                condition=Q(rate__isnull=True) ^ Q(closing_price__isnull=True),
            ),
            models.CheckConstraint(
                name="repo_lends_something", condition=Q(units__gt=0, opening_minor__gt=0)
            ),
            models.CheckConstraint(
                name="repo_opens_first", condition=Q(closing_date__gte=F("opening_date"))
            ),
            models.CheckConstraint(
                name="struck_repo_has_legs",
                condition=~Q(status__in=(PENDING, OPEN, CLOSED))
                | Q(opening_leg__isnull=False, closing_leg__isnull=False),
            ),
            models.CheckConstraint(
                name="repo_names_sides",
                condition=Q(
                    entitled__in=("", *SIDES),
                    called_side__in=("", *SIDES),
                    defaulter__in=("", *SIDES),
                    ready_sides__contained_by=list(SIDES),
                    no_retry_sides__contained_by=list(SIDES),
                ),
            ),
        ]
        triggers = [
            *REPOS.triggers(),
            *never_deleted(),
            immutable_columns("market", "seller_account_id", "buyer_account_id"),
        ]

    @classmethod
    def seen_by(cls, actor: Actor) -> "models.QuerySet[Repo]":
        if actor.is_staff:
            return cls.objects.all()
        return cls.objects.filter(request__in=Request.seen_by(actor))

    @property
    def rules(self) -> MarketRules:
        return MARKETS[self.market]

    @property
    def currency(self) -> str:
        return self.product.currency

    @property
    def due_date(self) -> date:
        """The date of the leg that is next to settle."""
        return self.opening_date if self.status in (PROPOSED, PENDING) else self.closing_date

    @property
    def struck(self) -> OriginalTerms:
        if self.struck_units and self.struck_opening_price:
            return OriginalTerms(
                self.struck_units, self.struck_opening_price, self.struck_closing_price
            )
        return OriginalTerms(self.units, self.opening_price, self.closing_price)

    @property
    def exact_rate(self) -> Fraction:
        _units, opening, closing = self.struck
        if closing is None:
            return Fraction(self.rate or 0)
        return formulas.implied_rate(opening, closing, self.first_term, self.basis)

    @cached_property
    def payments(self) -> list["CompensationPayment"]:
        """Oldest first. `queries.prefetch` fills this in for many repos at once."""
        return list(self.compensation_payments.all())

    def money(self, amount_minor: int) -> Money:
        return Money(amount_minor, self.currency)

    def account(self, side: str) -> Account:
        return self.seller_account if side == SELLER else self.buyer_account

    def party(self, side: str) -> str:
        return self.account(side).participant_id

    def acting_party(self, side: str) -> str:
        """Who speaks for a side: its account's confirmer, if it has one (Rules 25 to 28)."""
        return self.account(side).confirmer_id or self.party(side)

    def sides(self) -> list[str]:
        return [self.party(side) for side in SIDES]

    def parties(self) -> set[str]:
        return {*self.sides(), *(self.acting_party(side) for side in SIDES if self.rules.is_kase)}


class CompensationPayment(models.Model):
    """Money that one side of a direct repo holds for the other (Agreement, clauses 22 to 30).

    When part of a payment is given back, that part becomes a row of its own.
    """

    repo = models.ForeignKey(Repo, models.PROTECT, related_name="compensation_payments")
    side = models.CharField(max_length=10)
    amount_minor = models.BigIntegerField()
    paid_on = models.DateField()
    returned_on = models.DateField(null=True)

    class Meta:
        ordering = ["paid_on", "pk"]
        constraints = [
            models.CheckConstraint(
                name="compensation_is_paid", condition=Q(side__in=SIDES, amount_minor__gt=0)
            )
        ]
        triggers = [*only_in_operations(), *never_deleted()]

    def days_held(self, closing_date: date) -> int:
        return max(0, ((self.returned_on or closing_date) - self.paid_on).days)


class Income(Record):
    """A debt between a direct repo's sides: income, or a late return (Agreement 35, 45, 46)."""

    repo = models.ForeignKey(Repo, models.PROTECT, related_name="+")
    owed_by = models.CharField(max_length=10, default=BUYER)
    unpaid_minor = models.BigIntegerField()
    # Late interest, as far as it has been worked out.
    interest_minor = models.BigIntegerField(default=0)
    interest_until = models.DateField(null=True)

    class Meta:
        constraints = [
            models.CheckConstraint(
                name="income_not_overpaid", condition=Q(unpaid_minor__gte=0, interest_minor__gte=0)
            )
        ]
        triggers = [*INCOME.triggers(), *never_deleted()]


class OrderWorkflow(Workflow, Protocol):
    account: Account


class Order(Record):
    """An offer to borrow or to lend money, in the book of one market, product and term."""

    workflow: OrderWorkflow

    market = models.CharField(max_length=10)
    product = models.ForeignKey(Product, models.PROTECT, related_name="+", db_index=False)
    term_days = models.IntegerField()
    borrows = models.BooleanField()
    participant = code_field()
    account = models.ForeignKey(Account, models.PROTECT, related_name="+", db_index=False)
    rate = models.DecimalField(max_digits=30, decimal_places=6)
    # Money in minor units for `auto`, and securities for `netting`.
    size = models.BigIntegerField()
    unfilled = models.BigIntegerField()
    # The rate, negated for a borrower, so that the best of either side comes first.
    rank = models.DecimalField(max_digits=30, decimal_places=6)
    day = models.DateField()
    placed_at = models.DateTimeField()
    # What the unfilled part would take from its sender, at the price when it last changed.
    holder = code_field()
    asset = code_field(12)
    needs = models.BigIntegerField()
    # Whether the order has yet to finish matching the orders that rested before it.
    is_matching = models.BooleanField(default=False, db_default=False)

    class Meta:
        indexes = [
            models.Index(
                fields=[
                    "product",
                    "market",
                    "term_days",
                    "borrows",
                    "rank",
                    "placed_at",
                    "request",
                ],
                condition=Q(status=PENDING),
                name="order_book",
            ),
            models.Index(
                fields=["holder", "asset"],
                include=["needs"],
                condition=Q(status=PENDING),
                name="order_cover",
            ),
            models.Index(
                fields=["request"],
                condition=Q(status=PENDING, is_matching=True),
                name="orders_matching",
            ),
        ]
        constraints = [
            models.CheckConstraint(
                name="order_adds_up", condition=Q(unfilled__range=(0, F("size")), size__gt=0)
            )
        ]
        triggers = [
            *only_in_operations(),
            *never_deleted(),
            immutable_columns("market", "product_id", "term_days", "borrows", "account_id", "rate"),
        ]


class OrderFill(models.Model):
    """A match of two orders, which made a repo."""

    repo = models.OneToOneField(Request, models.PROTECT, related_name="+")
    borrower = models.ForeignKey(Order, models.PROTECT, related_name="+")
    lender = models.ForeignKey(Order, models.PROTECT, related_name="+")
    at = models.DateTimeField()
    day = models.DateField()
    market = models.CharField(max_length=10)
    product = models.ForeignKey(Product, models.PROTECT, related_name="+", db_index=False)
    term_days = models.IntegerField()
    rate = models.DecimalField(max_digits=30, decimal_places=6)
    amount_minor = models.BigIntegerField()

    class Meta:
        indexes = [
            models.Index(fields=["product", "market", "term_days", "day"], name="fills_of_book"),
            models.Index(fields=["day"], name="fills_of_day"),
        ]
        triggers = append_only()
