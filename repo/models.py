from django.db import models

from core.guards import only_in_operations
from depository.models import Request


class CompensationPayment(models.Model):
    """Money that one side of a direct repo holds for the other (Agreement, clauses 22 to 30).

    When part of a payment is given back, that part becomes a row of its own.
    """

    repo = models.ForeignKey(Request, models.PROTECT, related_name="compensation_payments")
    side = models.CharField(max_length=10)
    amount_minor = models.BigIntegerField()
    paid_on = models.DateField()
    returned_on = models.DateField(null=True)

    class Meta:
        triggers = only_in_operations()
        ordering = ["paid_on", "pk"]
