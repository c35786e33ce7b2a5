"""Withdrawals, and the participants' bank accounts to which they are paid."""

from django.db import models
from django.db.models import Q

from core.database import code_field
from core.guards import immutable_columns, never_deleted
from core.hash_chain import Chained
from core.money import Money
from depository.models.parties import Participant
from depository.models.records import Record
from depository.models.statuses import RequestStatus

WITHDRAWALS = Chained(
    "depository_withdrawal",
    "Withdrawal",
    "request_id",
    ("status", "participant_id", "currency", "amount_minor", "iban", "bic"),
)
BANK_ACCOUNTS = Chained(
    "depository_bankaccount", "Bank account", "participant_id || ' ' || currency", ("iban", "bic")
)
_UNPAID = Q(status__in=("pending", "approved"))


class Withdrawal(Record):
    """Cash that is locked until it is paid to its owner's bank account (3.3.2)."""

    participant = models.ForeignKey(Participant, models.PROTECT, related_name="+", db_index=False)
    currency = code_field(3)
    amount_minor = models.BigIntegerField()
    paid_at = models.DateTimeField(null=True)
    # Where it was paid. A replay may pay without a bank account.
    iban = models.CharField(max_length=34, blank=True)
    bic = models.CharField(max_length=11, blank=True)

    class Meta:
        db_table = "depository_withdrawal"
        triggers = [
            *WITHDRAWALS.triggers(),
            *never_deleted(),
            immutable_columns("participant_id", "currency", "amount_minor"),
        ]
        constraints = [
            models.CheckConstraint(name="withdrawal_is_positive", condition=Q(amount_minor__gt=0)),
            models.CheckConstraint(
                name="withdrawal_completes_when_paid",
                condition=Q(status=RequestStatus.COMPLETED, paid_at__isnull=False)
                | Q(~Q(status=RequestStatus.COMPLETED), paid_at=None, iban=""),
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


class BankAccount(models.Model):
    """The only place to which a participant's money in a currency is paid out."""

    participant = models.ForeignKey(Participant, models.PROTECT, related_name="bank_accounts")
    currency = models.CharField(max_length=3)
    iban = models.CharField(max_length=34)
    bic = models.CharField(max_length=11)
    # What a payment in tenge quotes: the beneficiary's number and sector, and the purpose (KNP).
    bin = models.CharField(max_length=12, blank=True, db_default="", default="")
    kbe = models.CharField(max_length=2, blank=True, db_default="", default="")
    purpose_code = models.CharField(max_length=3, blank=True, db_default="", default="")

    class Meta:
        db_table = "depository_bankaccount"
        triggers = [*BANK_ACCOUNTS.triggers(), *never_deleted()]
        constraints = [
            models.UniqueConstraint(fields=["participant", "currency"], name="one_bank_account")
        ]
