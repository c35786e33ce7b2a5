from django.db import models

from core.database import code_field
from core.guards import only_in_operations


class Wait(models.Model):
    """Something that is ready to go, and the position that it lacks. See depository/waiting.py."""

    line = models.CharField(max_length=20)
    item = models.BigIntegerField()
    holder = code_field()
    asset = code_field(12)
    size = models.BigIntegerField()
    # Its place in the queue: those that fund the main cycle go first, and then the oldest.
    rank = models.SmallIntegerField()
    since = models.DateTimeField()

    class Meta:
        triggers = only_in_operations()
        constraints = [models.UniqueConstraint(fields=["line", "item"], name="waits_once")]
        indexes = [models.Index(fields=["holder", "asset"], name="waiting_for")]
