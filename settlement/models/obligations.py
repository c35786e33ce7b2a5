"""The obligation, which is one delivery versus payment, and the earmarks that may cover it."""

from datetime import date
from fractions import Fraction

from django.db import models
from django.db.models import Q

from core.actors import CSD, Actor
from core.clock import day_of
from core.database import code_field
from core.documents import Link
from core.effects import ObligationChanged, Reporting
from core.guards import (
    REFUSE_OUTSIDE_OPERATION,
    after_insert,
    after_update,
    never_deleted,
    only_in_operations,
)
from core.money import Money
from depository.models import Participant, Request
from depository.models.splits import split_factor
from settlement.debts import OWING_OBLIGATIONS
from settlement.models.statuses import ObligationStatus
from settlement.models.totals import add_to_totals

PENDING, SETTLED = ObligationStatus.PENDING, ObligationStatus.SETTLED
ESCALATED, CANCELLED = ObligationStatus.ESCALATED, ObligationStatus.CANCELLED
STATUSES = tuple(ObligationStatus.values)
UNSETTLED = (PENDING, ESCALATED)

MARKETS = ("exchange", "book_building", "primary", "other")
EXCHANGE, BOOK_BUILDING, PRIMARY, OTHER = MARKETS
REPO_OPEN, REPO_CLOSE = "repo_open", "repo_close"
REPLACEMENT, BROKER, CLAIM = "replacement", "broker", "claim"
CONVERSION_IN, CONVERSION_OUT = "conversion_in", "conversion_out"

# Streams say how an obligation settles: net from the main cycle on, net from the repo cycle on,
# gross, or gross and ahead of the main cycle, to fund it.
MAIN, REPO, GROSS, FUNDING = "main", "repo", "gross", "funding"
NET_STREAMS = (MAIN, REPO)
LATE = "late"


class Earmark(models.Model):
    """What is locked for one purpose, such as a buy-in or a day's settlement."""

    holder = code_field()
    currency = code_field(3)
    amount_minor = models.BigIntegerField(default=0)
    # The securities that a client account holds for the same purpose.
    account = code_field(blank=True, default="", db_default="")
    isin = code_field(12, blank=True, default="", db_default="")
    quantity = models.BigIntegerField(default=0, db_default=0)
    # If it is set, the cash pays for the holder's net obligations and currency legs due by then.
    settlement_date = models.DateField(null=True)

    class Meta:
        triggers = [*never_deleted(), *only_in_operations()]
        indexes = [
            models.Index(fields=["holder"], condition=Q(amount_minor__gt=0), name="earmarked")
        ]


class Obligation(Reporting):
    """One delivery versus payment.

    Parties, accounts and ISINs are plain codes. The database refuses to delete what they name,
    and foreign keys would cost seven look-ups for each of a million rows.
    """

    class Delivers(models.TextChoices):
        # It delivers securities, even if a reverse split has left less than one unit.
        SECURITIES = "securities"
        # It is only a payment.
        NOTHING = "nothing"
        # It delivers the cash for which its bonds were redeemed.
        PROCEEDS = "proceeds"

    class HeldFor(models.TextChoices):
        # Its buyer has yet to pay its currency agent.
        AGENT_PAYMENT = "agent_payment"
        # Its parent must settle first.
        TRADE = "trade"
        ISSUER = "issuer"
        # A side has put it on hold, is not ready, or has refused another attempt.
        PARTY = "party"
        CONFIRMER = "confirmer"

    reference = code_field(200)
    origin = models.CharField(max_length=20)
    stream = models.CharField(max_length=10)
    seller = code_field()
    buyer = code_field()
    # Whose cash moves: the buyer's and the seller's, or that of their multicurrency agents.
    payer = code_field()
    payee = code_field()
    seller_account = code_field(blank=True)
    buyer_account = code_field(blank=True)
    isin = code_field(12, blank=True)
    quantity = models.BigIntegerField()
    price = models.DecimalField(max_digits=20, decimal_places=6)
    delivers = models.CharField(
        max_length=10,
        choices=Delivers,
        db_default=Delivers.SECURITIES.value,
        default=Delivers.SECURITIES.value,
    )
    # The day in whose units the quantity and the price are, if that is not the trade date.
    units_date = models.DateField(null=True)
    # What a split's rounding, or a redemption, has taken off each: a fraction such as "1/2".
    quantity_remainder = models.TextField(db_default="", default="")
    price_remainder = models.TextField(db_default="", default="")
    # For a bond: the face value of one unit, on which the trade was priced.
    nominal = models.DecimalField(max_digits=20, decimal_places=6, null=True)
    currency = code_field(3)
    amount_minor = models.BigIntegerField()
    # A redemption's proceeds, if they have been netted into the amount.
    proceeds_minor = models.BigIntegerField(db_default=0, default=0)
    # Sums that were netted into it have made the seller the one that pays.
    seller_pays = models.BooleanField(db_default=False, default=False)
    traded_at = models.DateTimeField()
    # Empty for a replacement, until its market trade is filled.
    settlement_date = models.DateField(null=True)
    # A trade that stated its date keeps it when the calendar changes, even if it was T+2.
    date_is_stated = models.BooleanField(db_default=False, default=False)
    # The settlement date for which it was priced, if it has been moved off that since.
    first_due_date = models.DateField(null=True)
    status = models.CharField(
        max_length=10, choices=ObligationStatus, db_default=PENDING.value, default=PENDING.value
    )
    held = models.BooleanField(db_default=False, default=False)
    # Why it is held, or last was.
    held_for = models.CharField(max_length=20, choices=HeldFor, db_default="", default="")
    settled_on = models.DateField(null=True)
    settled_in = models.CharField(max_length=10, db_default="", default="")
    # A hash of the trade as sent, so that a duplicate is still recognised after a give-up.
    digest = models.BigIntegerField(null=True)
    request = models.ForeignKey(
        Request,
        models.PROTECT,
        null=True,
        related_name="obligations",
        db_index=False,
        db_constraint=False,
    )
    parent = models.ForeignKey(
        "self",
        models.PROTECT,
        null=True,
        related_name="children",
        db_index=False,
        db_constraint=False,
    )
    # An automatic repo locks what its opening leg delivers (+1) until its closing leg (-1).
    locking = models.SmallIntegerField(db_default=0, default=0)
    # The earmark that its holder's cash leaves or reaches.
    earmark = models.ForeignKey(
        Earmark, models.PROTECT, null=True, related_name="+", db_index=False, db_constraint=False
    )
    # The earmarks that the securities leave and reach.
    seller_earmark = models.ForeignKey(
        Earmark, models.PROTECT, null=True, related_name="+", db_index=False, db_constraint=False
    )
    buyer_earmark = models.ForeignKey(
        Earmark, models.PROTECT, null=True, related_name="+", db_index=False, db_constraint=False
    )

    class Meta:
        indexes = [
            # With the day, settling changes the key. Otherwise PostgreSQL would search each full
            # page for dead rows, in vain, and that is a quarter of a large cycle's UPDATE.
            models.Index(fields=["seller", "settled_on"], name="of_seller"),
            models.Index(fields=["buyer", "settled_on"], name="of_buyer"),
            models.Index(
                fields=["stream", "settlement_date"],
                condition=Q(status__in=UNSETTLED),
                name="unsettled_obligations",
            ),
            models.Index(
                fields=["settled_on"],
                condition=Q(settled_on__gt=models.F("settlement_date")),
                name="settled_late",
            ),
            models.Index(fields=["request"], condition=Q(request__isnull=False), name="of_request"),
            models.Index(fields=["parent"], condition=Q(parent__isnull=False), name="of_parent"),
            models.Index(
                fields=["first_due_date"],
                condition=Q(first_due_date__isnull=False),
                name="moved_obligations",
            ),
            models.Index(
                fields=["earmark"],
                condition=Q(earmark__isnull=False, status=PENDING),
                name="of_earmark",
            ),
        ]
        constraints = [
            # `unique=True` would add a second index, for LIKE, which bytewise codes do not need.
            models.UniqueConstraint(fields=["reference"], name="one_obligation"),
            models.CheckConstraint(
                name="obligation_not_negative", condition=Q(quantity__gte=0, amount_minor__gte=0)
            ),
        ]
        triggers = [
            *never_deleted(),
            *OWING_OBLIGATIONS.triggers(),
            after_insert(
                "total_new",
                REFUSE_OUTSIDE_OPERATION + add_to_totals("SELECT *, 1 AS sign FROM added"),
            ),
            after_update(
                "total_changed",
                """
                    IF EXISTS (SELECT FROM removed WHERE status IN ('settled', 'cancelled')) THEN
                        RAISE EXCEPTION 'Qoima treats settlement and cancellation as final';
                    END IF;
                """
                + REFUSE_OUTSIDE_OPERATION
                + add_to_totals(
                    "SELECT *, 1 AS sign FROM added UNION ALL SELECT *, -1 FROM removed"
                ),
            ),
        ]

    def __str__(self) -> str:
        return self.reference

    def effect(self) -> ObligationChanged:
        return ObligationChanged._make(getattr(self, name) for name in ObligationChanged._fields)

    @classmethod
    def seen_by(cls, actor: Actor) -> "models.QuerySet[Obligation]":
        if actor.is_staff:
            return cls.objects.all()
        if not actor.sees(actor.party):
            return cls.objects.filter(origin__in=MARKETS)
        return cls.objects.filter(Q(seller=actor.party) | Q(buyer=actor.party))

    @classmethod
    def settled_since(cls, isin: str, day: date) -> "models.QuerySet[Obligation]":
        # Naming every seller lets the query use the index of sellers and days.
        sellers = [CSD, *Participant.objects.values_list("pk", flat=True)]
        settled = cls.objects.filter(seller__any=sellers, settled_on__gte=day)
        return settled.filter(isin=isin, status=SETTLED)

    @staticmethod
    def total_minor(some: "models.QuerySet[Obligation]") -> int:
        return int(some.aggregate(total=models.Sum("amount_minor", default=0))["total"])

    @property
    def trade_date(self) -> date:
        return day_of(self.traded_at)

    @property
    def priced_for(self) -> date | None:
        return self.first_due_date or self.settlement_date

    @property
    def units_day(self) -> date:
        return self.units_date or self.trade_date

    @property
    def split_factor(self) -> Fraction:
        """The factor of splits since the obligation ended.

        An open one is converted, so its factor is 1.
        """
        return Fraction(1) if self.status in UNSETTLED else split_factor(self.isin, self.units_day)

    @property
    def exact_quantity(self) -> Fraction:
        """What was traded, unrounded and in today's units."""
        return (self.quantity + Fraction(self.quantity_remainder or 0)) * self.split_factor

    @property
    def exact_price(self) -> Fraction:
        """Unrounded, and in today's units."""
        return (Fraction(self.price) + Fraction(self.price_remainder or 0)) / self.split_factor

    @property
    def is_payment(self) -> bool:
        return self.delivers == self.Delivers.NOTHING

    @property
    def is_redeemed(self) -> bool:
        return self.delivers == self.Delivers.PROCEEDS

    @property
    def agreed_minor(self) -> int:
        """What the buyer was to pay, before a redemption's proceeds were netted into that."""
        return self.proceeds_minor + (-self.amount_minor if self.seller_pays else self.amount_minor)

    @property
    def has_agent(self) -> bool:
        return not self.seller_pays and (self.payer, self.payee) != (self.buyer, self.seller)

    def is_held_for(self, reason: str) -> bool:
        return self.held and self.held_for == reason

    @property
    def money(self) -> Money:
        return Money(self.amount_minor, self.currency)

    @property
    def link(self) -> Link:
        return Link(self.reference, "obligation", self.pk)

    @property
    def subject(self) -> str:
        return f"obligation:{self.pk}"
