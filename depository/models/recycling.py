"""The tables of the recycling queue and of its backlog."""

from django.db import models

from core.database import code_field
from core.guards import only_in_operations

PLACE = ("rank", "since", "line", "item")


class TicketRow(models.Model):
    line = models.CharField(max_length=20)
    item = models.BigIntegerField()
    holder = code_field()
    asset = code_field(12)
    size = models.BigIntegerField()
    # Its place in the queue: those that fund the main cycle go first, and then the oldest.
    rank = models.SmallIntegerField()
    since = models.DateTimeField()

    class Meta:
        abstract = True


class QueueTicket(TicketRow):
    """An item in the recycling queue, and the position that it lacks."""

    class Meta:
        db_table = "depository_wait"
        triggers = only_in_operations()
        constraints = [models.UniqueConstraint(fields=["line", "item"], name="waits_once")]
        indexes = [
            models.Index(fields=["holder", "asset", *PLACE, "size"], name="waiting_in_order")
        ]


class BacklogTicket(TicketRow):
    """A ticket that is due for a retry by a worker.

    A size of zero means that the item is newly ready.
    """

    # The lane: a participant's, or the shared one. See depository/recycling/backlog.py.
    party = code_field(default="")
    woken_at = models.DateTimeField()

    class Meta:
        db_table = "depository_woken"
        triggers = only_in_operations()
        indexes = [
            models.Index(fields=["party", "woken_at", *PLACE], name="woken_by_party"),
            models.Index(fields=["holder", "asset", "woken_at", *PLACE], name="woken_at"),
        ]
