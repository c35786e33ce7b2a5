from django.db import models
from django.db.models import Q

from billing.mirrors import Mirror
from core.actors import CSD, Actor
from core.database import code_field
from core.guards import after_update, append_only, never_deleted, only_in_operations
from core.money import Money
from depository.models import Charge, Invoice
from ledger.models import INCOME


class Debt(models.Model):
    """Who owes whom what, just now. A debt that is paid leaves the table.

    Both parties are books of the ledger: a participant, the fund, the depository's income, or the
    futures clearing.
    """

    # What it arises from, such as "request:17". The audit ties each debt to it.
    source = code_field(80, primary_key=True)
    # One of those in billing/debts.py, or the kind of a charge.
    kind = models.CharField(max_length=40)
    debtor = code_field()
    creditor = code_field()
    reference = code_field(200, blank=True)
    currency = code_field(3)
    amount_minor = models.BigIntegerField()
    # Empty until a term is set, as for a charge that is not yet invoiced.
    due_date = models.DateField(null=True)

    class Meta:
        triggers = only_in_operations()
        constraints = [
            models.CheckConstraint(name="debt_is_positive", condition=Q(amount_minor__gt=0))
        ]
        indexes = [
            models.Index(fields=["debtor", "currency"], name="owed_by"),
            models.Index(fields=["creditor"], name="owed_to"),
            models.Index(fields=["kind"], name="debts_of_kind"),
        ]

    def __str__(self) -> str:
        return self.source

    @classmethod
    def involving(cls, party: str) -> "models.QuerySet[Debt]":
        return cls.objects.filter(Q(debtor=party) | Q(creditor=party))

    @classmethod
    def seen_by(cls, actor: Actor) -> "models.QuerySet[Debt]":
        if actor.is_staff:
            return cls.objects.all()
        return cls.involving(actor.party) if actor.sees(actor.party) else cls.objects.none()

    @property
    def money(self) -> Money:
        return Money(self.amount_minor, self.currency)


# A charge is up to three debts: to the injured party, to the fund and to the depository.
UNPAID_CHARGES = Mirror(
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


class MirroredCharge(Charge):
    """The proxies only carry triggers, which belong with the table that they write."""

    class Meta:
        proxy = True
        triggers = UNPAID_CHARGES.triggers()


class MirroredInvoice(Invoice):
    class Meta:
        proxy = True
        triggers = [
            after_update(
                "owe_redated",
                f"{UNPAID_CHARGES.strike(_REDATED)} {UNPAID_CHARGES.enter(_REDATED)} RETURN NULL;",
            )
        ]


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
