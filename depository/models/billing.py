from django.db import models
from django.db.models import F, Q

from core.database import code_field
from core.effects import ChargeChanged, Reporting
from core.guards import append_only, never_deleted, only_in_operations
from core.sheets import Link
from depository.models.market import price_field
from depository.models.parties import Participant


class Fee(models.Model):
    """One line of the dated fee schedule: tenge for each unit of an activity."""

    activity = models.CharField(max_length=40)
    price = price_field()
    effective_from = models.DateField()

    class Meta:
        triggers = append_only()


class Invoice(models.Model):
    participant = models.ForeignKey(Participant, models.PROTECT, related_name="invoices")
    currency = models.CharField(max_length=3)
    issued_on = models.DateField()
    # Empty while a participant in the middle of a chain has not itself been paid.
    due_date = models.DateField(null=True)
    # The day up to which late interest has been charged.
    interest_until = models.DateField(null=True)

    class Meta:
        triggers = [*never_deleted(), *only_in_operations()]

    def __str__(self) -> str:
        return f"INV-{self.issued_on:%Y}-{self.pk:05}"

    @property
    def link(self) -> Link:
        return Link(str(self), "invoice", self.pk)


class Charge(Reporting):
    """A sum that a participant owes: to an injured party, to the fund, and the rest to the CSD."""

    participant = models.ForeignKey(Participant, models.PROTECT, related_name="charges")
    kind = models.CharField(max_length=40)
    reference = code_field(200)
    day = models.DateField()
    currency = models.CharField(max_length=3)
    amount_minor = models.BigIntegerField()
    paid_minor = models.BigIntegerField(default=0)
    detail = models.JSONField(null=True)
    invoice = models.ForeignKey(Invoice, models.PROTECT, null=True, related_name="charges")
    injured = code_field(blank=True)
    owed_to_injured_minor = models.BigIntegerField(default=0)
    owed_to_fund_minor = models.BigIntegerField(default=0)

    class Meta:
        triggers = [*never_deleted(), *only_in_operations()]
        constraints = [
            models.CheckConstraint(
                name="charge_adds_up",
                condition=Q(
                    paid_minor__gte=0,
                    owed_to_injured_minor__gte=0,
                    owed_to_fund_minor__gte=0,
                    amount_minor__gte=F("paid_minor")
                    + F("owed_to_injured_minor")
                    + F("owed_to_fund_minor"),
                ),
            )
        ]

    def effect(self) -> ChargeChanged:
        names = (str(self.invoice or ""), self.reference, self.participant_id, self.kind)
        return ChargeChanged(self.pk, *names, self.currency, self.amount_minor, self.paid_minor)

    @property
    def unpaid_minor(self) -> int:
        return self.amount_minor - self.paid_minor

    @property
    def owed_to_csd_minor(self) -> int:
        return self.unpaid_minor - self.owed_to_injured_minor - self.owed_to_fund_minor
