"""Fails, the guarantee fund's events and movements, buy-in and close-out orders, and advances."""

from datetime import date
from typing import Protocol

from django.contrib.postgres.fields import ArrayField
from django.db import models
from django.db.models import F, Q

from billing.models import Charge
from core.actors import Actor
from core.database import code_field
from core.documents import Link
from core.guards import append_only, immutable_columns, never_deleted, only_in_operations
from core.hash_chain import Chained
from core.money import Money, unit_minor
from depository.models import Account, Participant, Record
from depository.models.records import Workflow
from depository.models.statuses import RequestStatus
from settlement.models import Earmark, Obligation

SECURITIES, CASH, KNOCK_ON = CAUSES = ("securities", "cash", "knock_on")


class FailStatus(models.TextChoices):
    OPEN = "open"
    RECTIFIED = "rectified"
    ESCALATED = "escalated"
    BOUGHT_IN = "bought_in"
    CLOSED_OUT = "closed_out"
    COMPENSATED = "compensated"
    CANCELLED = "cancelled"


OPEN, RECTIFIED, ESCALATED = FailStatus.OPEN, FailStatus.RECTIFIED, FailStatus.ESCALATED
BOUGHT_IN, CLOSED_OUT = FailStatus.BOUGHT_IN, FailStatus.CLOSED_OUT
COMPENSATED, CANCELLED = FailStatus.COMPENSATED, FailStatus.CANCELLED
STATUSES = tuple(FailStatus.values)
SELLER, BUYER = "seller", "buyer"
ADVANCED, REPAID = RequestStatus.ADVANCED, RequestStatus.REPAID

ADVANCES = Chained(
    "fails_advance",
    "Advance",
    "request_id",
    (
        "status",
        "participant_id",
        "currency",
        "amount_minor",
        "advanced_minor",
        "outstanding_minor",
        "own_share_minor",
        "charge_id",
    ),
)


def sides_of_leg(one: Obligation, side: str) -> tuple[str, str]:
    """The side that owes this leg, and the side that is owed.

    A redemption can reverse the cash leg.
    """
    return (SELLER, BUYER) if side == SELLER or one.seller_pays else (BUYER, SELLER)


class GuaranteeEvent(models.Model):
    """The unit that the fund's event cap applies to: a day's decisions on a participant, or its
    advances for one settlement date.
    """

    participant = code_field()
    day = models.DateField()
    facilitation = code_field(200, blank=True)
    # Tenge for one unit of each currency, on the event's day.
    rates = models.JSONField()

    class Meta:
        db_table = "fails_event"
        triggers = only_in_operations()
        constraints = [
            models.UniqueConstraint(fields=["participant", "day", "facilitation"], name="one_event")
        ]


class FundMovement(models.Model):
    """A draw on the fund, or with a negative amount, a recovery."""

    event = models.ForeignKey(GuaranteeEvent, models.PROTECT, related_name="movements")
    at = models.DateTimeField()
    reason = models.CharField(max_length=40)
    reference = code_field(200)
    currency = code_field(3)
    amount_minor = models.BigIntegerField()

    class Meta:
        triggers = append_only()


class DailyGuarantee(models.Model):
    day = models.DateField(primary_key=True)
    available_minor = models.BigIntegerField()

    class Meta:
        triggers = only_in_operations()


class Fail(models.Model):
    """The latest judgement on one side of an unsettled obligation."""

    obligation = models.ForeignKey(Obligation, models.PROTECT, related_name="fails")
    # Which leg is missing: the seller's securities, or the cash, which is usually the buyer's.
    side = models.CharField(max_length=10)
    participant = code_field(db_index=True)
    cause = models.CharField(max_length=20)
    status = models.CharField(max_length=20, choices=FailStatus, default=OPEN.value, db_index=True)
    # For a knock-on fail, the obligations whose delivery it waits for.
    waits_on = ArrayField(models.BigIntegerField(), default=list)
    # For a fill, the part of its price that its broker had to add, and was judged on.
    added_minor = models.BigIntegerField(default=0, db_default=0)
    # When the obligation left the cycles, by escalation or cancellation.
    withdrawn_at = models.DateTimeField(null=True, db_index=True)
    # When it was put before staff, while it still awaits their decision.
    undecided_since = models.DateField(null=True)
    # The injured side, if it asked for the cancellation.
    cancelled_by = code_field(blank=True, default="", db_default="")
    # If both sides were at fault, the day on which this one was found to have covered its part.
    covered_on = models.DateField(null=True)

    event = models.ForeignKey(GuaranteeEvent, models.PROTECT, null=True, related_name="+")
    # In the obligation's units, with the moment of the quote that it came from.
    fair_price = models.DecimalField(max_digits=40, decimal_places=16, null=True)
    priced_at = models.DateTimeField(null=True)
    compensation_minor = models.BigIntegerField(default=0)
    paid_out_minor = models.BigIntegerField(default=0)
    charge = models.OneToOneField(Charge, models.PROTECT, null=True, related_name="fail")

    class Meta:
        triggers = only_in_operations()
        constraints = [models.UniqueConstraint(fields=["obligation", "side"], name="one_judgement")]

    @classmethod
    def seen_by(cls, actor: Actor) -> "models.QuerySet[Fail]":
        if actor.is_staff:
            return cls.objects.all()
        party = actor.party if actor.sees(actor.party) else ""
        return cls.objects.filter(
            Q(participant=party) | Q(obligation__seller=party) | Q(obligation__buyer=party)
        )

    @classmethod
    def undecided(cls) -> "models.QuerySet[Fail]":
        return cls.objects.filter(undecided_since__isnull=False)

    @property
    def owing_side(self) -> str:
        return sides_of_leg(self.obligation, self.side)[0]

    @property
    def injured_side(self) -> str:
        return sides_of_leg(self.obligation, self.side)[1]

    @property
    def injured(self) -> str:
        return str(getattr(self.obligation, self.injured_side))

    @property
    def link(self) -> Link:
        return Link(self.obligation.reference, "fail", self.obligation_id)


class MarketOrder(models.Model):
    """A buy-in or close-out that a broker carries out for the depository."""

    fail = models.OneToOneField(Fail, models.PROTECT, related_name="order")
    event = models.ForeignKey(GuaranteeEvent, models.PROTECT, related_name="+")
    account = models.ForeignKey(Account, models.PROTECT, related_name="+")
    placed_on = models.DateField()
    advance_minor = models.BigIntegerField()
    # What the broker paid back at a recall or, if negative, was paid.
    returned_minor = models.BigIntegerField(default=0)
    # The order's money that is with the broker, and the lock on that money and on its securities.
    held_minor = models.BigIntegerField(default=0)
    earmark = models.ForeignKey(Earmark, models.PROTECT, null=True, related_name="+")
    replacement = models.OneToOneField(Obligation, models.PROTECT, related_name="+")
    # What the broker has yet to buy or, if negative, to sell.
    to_buy = models.BigIntegerField(default=0)
    flagged = models.BooleanField(default=False)
    # True until all of the order's obligations have ended.
    is_open = models.BooleanField(default=True)

    class Meta:
        triggers = only_in_operations()
        indexes = [models.Index(fields=["id"], condition=Q(is_open=True), name="open_orders")]

    @property
    def is_buy_in(self) -> bool:
        return self.fail.side == SELLER

    @property
    def broker(self) -> str:
        return self.account.participant_id

    def money(self, minor: int) -> Money:
        return Money(minor, self.replacement.currency)


class Fill(models.Model):
    """A broker's trade for the depository, or one order's share of it."""

    order = models.ForeignKey(MarketOrder, models.PROTECT, related_name="fills")
    trade = models.ForeignKey(Obligation, models.PROTECT, related_name="+")
    brokerage_minor = models.BigIntegerField()
    # Cut into `slices` equal slices, the trade gives `taken` to this order, after `skipped`.
    slices = models.BigIntegerField(default=1, db_default=1)
    skipped = models.BigIntegerField(default=0, db_default=0)
    taken = models.BigIntegerField(default=1, db_default=1)

    class Meta:
        triggers = append_only()
        constraints = [
            models.UniqueConstraint(fields=["trade", "order"], name="fills_an_order_once")
        ]

    def share(self, total: int) -> int:
        """This order's share of the trade's quantity. The shares of all orders add up."""
        ends = total * (self.skipped + self.taken) // self.slices
        return ends - total * self.skipped // self.slices

    def share_minor(self, total_minor: int, currency: str) -> int:
        """Its share of a sum. The last order also gets any stored fraction of a yen."""
        unit = unit_minor(currency)
        units, fraction = divmod(total_minor, unit)
        is_last = self.skipped + self.taken == self.slices
        return self.share(units) * unit + (fraction if is_last else 0)


class AdvanceWorkflow(Workflow, Protocol):
    settlement_date: date


class Advance(Record):
    """The fund's money, lent while a participant's own is in transit."""

    workflow: AdvanceWorkflow

    participant = models.ForeignKey(Participant, models.PROTECT, related_name="+", db_index=False)
    currency = code_field(3)
    # What is in transit. The fund may advance less.
    amount_minor = models.BigIntegerField()
    event = models.ForeignKey(GuaranteeEvent, models.PROTECT, null=True, related_name="+")
    advanced_on = models.DateField(null=True)
    due_date = models.DateField(null=True)
    advanced_minor = models.BigIntegerField(default=0)
    outstanding_minor = models.BigIntegerField(default=0)
    # How much of the next credits stays with the participant, before any repays the fund.
    own_share_minor = models.BigIntegerField(default=0)
    # The lock on what is not yet spent.
    earmark = models.OneToOneField(Earmark, models.PROTECT, null=True, related_name="+")
    charge = models.OneToOneField(Charge, models.PROTECT, null=True, related_name="+")

    class Meta:
        triggers = [
            *ADVANCES.triggers(),
            *never_deleted(),
            immutable_columns("participant_id", "currency", "amount_minor"),
        ]
        constraints = [
            models.CheckConstraint(
                name="advance_adds_up",
                condition=Q(
                    own_share_minor__gte=0,
                    outstanding_minor__lte=F("advanced_minor"),
                    amount_minor__gte=F("advanced_minor") + F("own_share_minor"),
                ),
            ),
            models.CheckConstraint(
                name="advance_is_owed_until_repaid",
                condition=Q(
                    status=ADVANCED,
                    outstanding_minor__gt=0,
                    event__isnull=False,
                    due_date__isnull=False,
                )
                | Q(~Q(status=ADVANCED), outstanding_minor=0),
            ),
        ]
        indexes = [
            models.Index(
                fields=["participant", "currency"],
                condition=Q(status=ADVANCED),
                name="unrepaid_advances",
            )
        ]

    @property
    def invoiced(self) -> bool:
        return self.charge_id is not None

    def money(self, minor: int) -> Money:
        return Money(minor, self.currency)


class BrokerTopUp(models.Model):
    """A broker's advance that waits in an order's earmark, to pay for a fill."""

    earmark = models.ForeignKey(Earmark, models.PROTECT, related_name="additions")
    advance = models.ForeignKey(Advance, models.PROTECT, related_name="+")
    amount_minor = models.BigIntegerField()

    class Meta:
        db_table = "fails_addition"
        triggers = only_in_operations()
