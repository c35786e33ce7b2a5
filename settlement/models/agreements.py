"""What participants agree before settlement: currencies, give-ups and instructions."""

from datetime import datetime
from typing import Protocol

from django.db import models
from django.db.models import Q

from core.database import code_field
from core.guards import (
    never_deleted,
    only_in_operations,
)
from depository.models import (
    Account,
    Participant,
    Product,
    Record,
    Request,
)
from depository.models.records import Workflow
from depository.models.statuses import RequestStatus
from settlement.models.obligations import PENDING, Obligation


class CurrencyAgreement(models.Model):
    """An agent converts for a participant's trades in one product (3.3.1, 5.1.5)."""

    participant = models.ForeignKey(Participant, models.PROTECT, related_name="+")
    agent = models.ForeignKey(Participant, models.PROTECT, related_name="+")
    product = models.ForeignKey(Product, models.PROTECT, related_name="+")
    currency = code_field(3)
    # Units of the alternative currency for one of the product's own.
    rate = models.DecimalField(max_digits=20, decimal_places=6)
    valid_until = models.DateField()

    class Meta:
        triggers = only_in_operations()


class CurrencyEligibility(models.Model):
    product = models.ForeignKey(Product, models.PROTECT, related_name="+")
    currency = code_field(3)


class GiveUpOffer(Record):
    obligation = models.ForeignKey(Obligation, models.PROTECT, related_name="+", db_index=False)
    side = models.CharField(max_length=10)
    quantity = models.BigIntegerField()

    class Meta:
        triggers = [*only_in_operations(), *never_deleted()]
        indexes = [
            models.Index(fields=["obligation"], condition=Q(status=PENDING), name="offers_on")
        ]
        constraints = [
            models.CheckConstraint(
                name="gives_up_something", condition=Q(quantity__gt=0, side__in=("seller", "buyer"))
            )
        ]


class InstructionWorkflow(Workflow, Protocol):
    product: Product

    @property
    def stated_at(self) -> datetime: ...


class SettlementInstruction(Record):
    """One side of an off-market trade, which waits for the other side's instruction."""

    workflow: InstructionWorkflow

    owner = models.ForeignKey(Participant, models.PROTECT, related_name="+", db_index=False)
    counterparty = models.ForeignKey(Participant, models.PROTECT, related_name="+", db_index=False)
    delivers = models.BooleanField()
    account = models.ForeignKey(Account, models.PROTECT, related_name="+", db_index=False)
    # If it is named, only an instruction for this account matches.
    counterparty_account = models.ForeignKey(
        Account, models.PROTECT, null=True, related_name="+", db_index=False
    )
    product = models.ForeignKey(Product, models.PROTECT, related_name="+", db_index=False)
    quantity = models.BigIntegerField()
    amount_minor = models.BigIntegerField()
    settlement_date = models.DateField()
    on_hold = models.BooleanField()
    match = models.ForeignKey(Request, models.PROTECT, null=True, related_name="+", db_index=False)
    obligation = models.ForeignKey(
        Obligation, models.PROTECT, null=True, related_name="instructions"
    )
    asks_to_cancel = models.BooleanField(null=True)

    class Meta:
        triggers = [*only_in_operations(), *never_deleted()]
        indexes = [
            models.Index(
                fields=["owner", "counterparty", "delivers", "product", "quantity"],
                condition=Q(status=RequestStatus.UNMATCHED),
                name="unmatched_instructions",
            )
        ]
        constraints = [
            models.CheckConstraint(
                name="instructs_something", condition=Q(quantity__gt=0, amount_minor__gte=0)
            ),
            models.CheckConstraint(
                name="matched_into_an_obligation",
                condition=Q(match=None, obligation=None)
                | Q(match__isnull=False, obligation__isnull=False),
            ),
        ]
