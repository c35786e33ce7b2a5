"""Accounts that move to another participant, and the accounts that succeed them."""

from datetime import date

from django.db import models

from core.guards import never_deleted, only_in_operations
from depository.models.parties import Account
from depository.models.requests import Request


class MovingAccount(models.Model):
    """An account that a request would move to another participant, and afterwards its successor."""

    request = models.ForeignKey(Request, models.PROTECT, related_name="+")
    account = models.ForeignKey(Account, models.PROTECT, related_name="+", db_index=False)
    successor = models.ForeignKey(
        Account, models.PROTECT, null=True, related_name="+", db_index=False
    )

    class Meta:
        db_table = "operations_movingaccount"
        triggers = [*only_in_operations(), *never_deleted()]


def successors_since(day: date) -> dict[str, str]:
    """Each account that has moved since that day began, with the one that stands for it now."""
    moves = MovingAccount.objects.filter(account__closed_on__gte=day).exclude(successor=None)
    successors = dict(moves.values_list("account", "successor"))
    for code in successors:
        while successors[code] in successors:
            successors[code] = successors[successors[code]]
    return successors
