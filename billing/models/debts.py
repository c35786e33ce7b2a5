"""The table of all that is owed, whichever app it arises in."""

from django.db import models
from django.db.models import Q

from core.actors import Actor
from core.database import code_field
from core.guards import only_in_operations
from core.money import Money


class Debt(models.Model):
    """Who owes whom what, just now. A debt that is paid leaves the table.

    Both parties are books of the ledger: a participant, the fund, the depository's income, or the
    futures clearing.
    """

    # What it arises from, such as "request:17". The audit reconciles each debt with its source.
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
