"""Fees, the charges that they give rise to, and the invoices that collect those."""

from django.db import models
from django.db.models import F, Q

from billing.debt_triggers import DebtSource
from core.actors import CSD
from core.database import code_field
from core.documents import Link
from core.effects import ChargeChanged, Reporting
from core.guards import after_update, append_only, never_deleted, only_in_operations
from depository.models.parties import Participant
from depository.models.products import price_field
from ledger.models import INCOME

# A charge is up to three debts: to the injured party, to the fund and to the depository.
UNPAID_CHARGES = DebtSource(
    "depository_charge",
    "paid_minor < amount_minor",
    f"""
    SELECT 'charge:' || id || ':' || tier, kind, participant_id, creditor, reference, currency,
        owed, (SELECT due_date FROM depository_invoice WHERE id = invoice_id)
    FROM owing, LATERAL (
        VALUES ('injured', injured, owed_to_injured_minor), ('fund', '{CSD}', owed_to_fund_minor),
            ('csd', '{INCOME}',
                amount_minor - paid_minor - owed_to_injured_minor - owed_to_fund_minor)
    ) AS tiers (tier, creditor, owed) WHERE owed > 0
    """,
)


_REDATED = """(
    SELECT * FROM depository_charge WHERE invoice_id IN (
        SELECT id FROM added JOIN removed USING (id)
        WHERE added.due_date IS DISTINCT FROM removed.due_date
    )
) AS redated"""


class Fee(models.Model):
    """One line of the dated fee schedule: tenge for each unit of an activity."""

    activity = models.CharField(max_length=40)
    price = price_field()
    effective_from = models.DateField()

    class Meta:
        db_table = "depository_fee"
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
        db_table = "depository_invoice"
        triggers = [
            *never_deleted(),
            *only_in_operations(),
            after_update(
                "owe_redated",
                f"{UNPAID_CHARGES.strike(_REDATED)} {UNPAID_CHARGES.enter(_REDATED)} RETURN NULL;",
            ),
        ]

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
        db_table = "depository_charge"
        triggers = [*never_deleted(), *only_in_operations(), *UNPAID_CHARGES.triggers()]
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
        sums = (self.currency, self.amount_minor, self.paid_minor)
        return ChargeChanged(self.pk, *names, *sums, self._earlier_alike())

    def _earlier_alike(self) -> int:
        if not (self.paid_minor and self.invoice):
            return 0
        alike = Charge.objects.filter(
            participant=self.participant_id,
            kind=self.kind,
            currency=self.currency,
            amount_minor=self.amount_minor,
            invoice__lt=self.invoice.pk,
        )
        is_own_reference = self.reference != str(self.invoice)
        return (alike.filter(reference=self.reference) if is_own_reference else alike).count()

    @property
    def unpaid_minor(self) -> int:
        return self.amount_minor - self.paid_minor

    @property
    def owed_to_csd_minor(self) -> int:
        return self.unpaid_minor - self.owed_to_injured_minor - self.owed_to_fund_minor


class BillingPeriod(models.Model):
    """Activity that has been charged for: all since the period before, up to this one's end."""

    last_day = models.DateField(unique=True)
    ends_at = models.DateTimeField()
    billed_on = models.DateField()

    class Meta:
        triggers = [*append_only(), *only_in_operations()]

    @classmethod
    def last(cls) -> "BillingPeriod | None":
        return cls.objects.order_by("last_day").last()


class LegalDetails(models.Model):
    """How an invoice names a participant, or the depository itself."""

    party = code_field(primary_key=True)
    name = models.CharField(max_length=200)
    bin = models.CharField(max_length=12, blank=True)
    address = models.CharField(max_length=200)
    # What a payment in tenge to the depository quotes: its sector, and the purpose (KNP).
    kbe = models.CharField(max_length=2, blank=True)
    purpose_code = models.CharField(max_length=3, blank=True)

    class Meta:
        triggers = [*never_deleted(), *only_in_operations()]
