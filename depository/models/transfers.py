"""The records of free-of-payment transfers and securities loans."""

from django.db import models
from django.db.models import F, Q

from core.guards import never_deleted, only_in_operations
from depository.models.parties import Account
from depository.models.products import Product
from depository.models.records import Record
from depository.models.statuses import RequestStatus

WAITING = (RequestStatus.PENDING, RequestStatus.APPROVED)


class FreeDelivery(Record):
    """Securities that are to move free of payment, once the transfer is due and covered."""

    product = models.ForeignKey(Product, models.PROTECT, related_name="+", db_index=False)
    quantity = models.BigIntegerField()
    from_account = models.ForeignKey(Account, models.PROTECT, related_name="+", db_index=False)
    to_account = models.ForeignKey(Account, models.PROTECT, related_name="+", db_index=False)
    is_between_two = models.BooleanField()
    # Whether the receiver has agreed. Empty where there is no other party.
    agreed = models.BooleanField(null=True)
    due_date = models.DateField()
    # When it was sent, or last edited.
    since = models.DateTimeField()

    class Meta:
        abstract = True
        triggers = [*only_in_operations(), *never_deleted()]
        indexes = [
            models.Index(fields=["due_date"], condition=Q(status__in=WAITING), name="%(class)s_due")
        ]
        constraints = [
            models.CheckConstraint(
                name="%(class)s_moves_something",
                condition=Q(quantity__gt=0) & ~Q(from_account=F("to_account")),
            )
        ]


class SecuritiesLoan(FreeDelivery):
    # Empty until it has been delivered.
    outstanding = models.BigIntegerField(null=True)

    class Meta(FreeDelivery.Meta):
        constraints = [
            *FreeDelivery.Meta.constraints,
            models.CheckConstraint(
                name="no_more_returned_than_lent",
                condition=Q(outstanding__gte=0, outstanding__lte=F("quantity")),
            ),
        ]


class TransferOrder(FreeDelivery):
    returns = models.ForeignKey(
        SecuritiesLoan, models.PROTECT, null=True, related_name="return_orders"
    )

    class Meta(FreeDelivery.Meta):
        pass
