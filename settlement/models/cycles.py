"""The stored results of each settlement cycle and each funding deadline."""

from django.db import models

from core.database import code_field
from core.guards import (
    append_only,
)


class Cycle(models.Model):
    """Values are in tiyn, at the latest rates."""

    day = models.DateField(db_index=True)
    at = models.DateTimeField()
    kind = models.CharField(max_length=10)
    due = models.IntegerField()
    settled = models.IntegerField()
    value_due_minor = models.DecimalField(max_digits=40, decimal_places=0)
    value_settled_minor = models.DecimalField(max_digits=40, decimal_places=0)
    # No valid set is worth more than this.
    bound_minor = models.DecimalField(max_digits=40, decimal_places=0)
    one_by_one_minor = models.DecimalField(max_digits=40, decimal_places=0)
    method = models.CharField(max_length=20)
    seconds = models.DecimalField(max_digits=10, decimal_places=3)
    # A hash of what was left unsettled. A later batch that finds the same skips the search.
    leftover_digest = models.CharField(max_length=64, blank=True)

    class Meta:
        triggers = append_only()


class FundingRecord(models.Model):
    """A participant's position at the funding deadline (3.3.1)."""

    day = models.DateField(db_index=True)
    participant = code_field()
    currency = code_field(3)
    need_minor = models.DecimalField(max_digits=30, decimal_places=0)
    shortfall_minor = models.DecimalField(max_digits=30, decimal_places=0)

    class Meta:
        triggers = append_only()
