from django.db import models
from django.db.models import Q

from core.database import code_field
from core.guards import frozen, never_deleted
from core.money import Money
from core.seals import Sealed
from depository.models.contracts import Contract
from depository.models.parties import Participant

WITHDRAWALS = Sealed(
    "depository_withdrawal",
    "Withdrawal",
    "request_id",
    ("status", "participant_id", "currency", "amount_minor", "iban", "bic"),
)
_UNPAID = Q(status__in=("pending", "approved"))


class Withdrawal(Contract):
    """Cash that is locked until it is paid to its owner's bank account (3.3.2)."""

    participant = models.ForeignKey(Participant, models.PROTECT, related_name="+", db_index=False)
    currency = code_field(3)
    amount_minor = models.BigIntegerField()
    paid_at = models.DateTimeField(null=True)
    # Where it was paid. A replay may pay without a bank account.
    iban = models.CharField(max_length=34, blank=True)
    bic = models.CharField(max_length=11, blank=True)

    class Meta:
        triggers = [
            *WITHDRAWALS.triggers(),
            *never_deleted(),
            frozen("participant_id", "currency", "amount_minor"),
        ]
        constraints = [
            models.CheckConstraint(name="withdrawal_is_positive", condition=Q(amount_minor__gt=0)),
            models.CheckConstraint(
                name="withdrawal_completes_when_paid",
                condition=Q(status="completed", paid_at__isnull=False)
                | Q(~Q(status="completed"), paid_at=None, iban=""),
            ),
        ]
        indexes = [
            models.Index(
                fields=["status", "participant"], condition=_UNPAID, name="unpaid_withdrawals"
            )
        ]

    @property
    def money(self) -> Money:
        return Money(self.amount_minor, self.currency)
