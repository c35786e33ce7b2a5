"""Models for the timetable's steps, monitoring, audit checkpoints and the stored forecast."""

from django.db import models

from core.database import code_field
from core.guards import append_only
from settlement.models import Obligation


class Step(models.Model):
    """One step of a day's timetable. It is marked done in the transaction that does its work."""

    day = models.DateField()
    name = models.CharField(max_length=30)
    # Among steps due at the same moment, the lower rank runs first.
    rank = models.SmallIntegerField()
    # Secret for the main and repo cycles: until the step is done, show only its time window.
    due_at = models.DateTimeField()
    done_at = models.DateTimeField(null=True)
    late = models.BooleanField(default=False)
    failure = models.TextField(blank=True)

    class Meta:
        ordering = ["due_at", "rank"]
        constraints = [models.UniqueConstraint(fields=["day", "name"], name="each_step_once")]
        indexes = [
            models.Index(fields=["due_at"], condition=models.Q(done_at=None), name="steps_to_do")
        ]


class Heartbeat(models.Model):
    """When a worker last ran Celery beat's tick, by the real clock and by the site's clock."""

    real_time = models.DateTimeField()
    site_time = models.DateTimeField()
    # The latest unbroken run of ticks, by the site's clock. See `operations/timetable/uptime.py`.
    up_since = models.DateTimeField(null=True)
    up_until = models.DateTimeField(null=True)
    # The last tick of the previous run.
    down_since = models.DateTimeField(null=True)
    # Detects that the Celery broker lost its data. See `operations/monitoring/alarms.py`.
    broker_mark = models.CharField(max_length=16, default="", db_default="")


class KeyFingerprint(models.Model):
    """The fingerprint of a secret key. See `operations/monitoring/secret_keys.py`."""

    name = models.CharField(max_length=20, primary_key=True)
    fingerprint = models.CharField(max_length=12)

    class Meta:
        db_table = "operations_keyprint"


class Checkpoint(models.Model):
    """The point up to which the books passed an audit. See `operations/audit/checkpoints.py`."""

    at = models.DateTimeField()
    # False if the audit was incremental, from the previous checkpoint.
    is_full = models.BooleanField()
    # The last journal entry and the last history link, each with its hash.
    entry = models.BigIntegerField()
    entry_hash = models.CharField(max_length=64)
    seal = models.BigIntegerField()
    seal_hash = models.CharField(max_length=64)
    # What could still change: the ranges of ids that were open, or not yet assigned.
    obligations = models.TextField()
    requests = models.TextField()
    # A sum over each table's rows. Later sums must differ by exactly the recorded changes.
    sums = models.JSONField()

    class Meta:
        triggers = append_only()


class BackupState(models.Model):
    """The state of the backups, in a single row. Times are by the site's clock."""

    made_at = models.DateTimeField(null=True)
    # Why the last attempt failed, if it did.
    failure = models.TextField(blank=True)
    alerted_at = models.DateTimeField(null=True)


class Forecast(models.Model):
    """A single row that says when the stored forecast was made, and from which audit record."""

    made_at = models.DateTimeField()
    last_record = models.BigIntegerField()
    # Whether the day was so large that a greedy estimate replaced the optimiser's search.
    is_estimate = models.BooleanField()


class ForecastNeed(models.Model):
    """What a position must deliver or pay, net, on a coming settlement day, and its shortfall."""

    day = models.DateField()
    party = code_field(db_index=True)
    holder = code_field()
    asset = code_field(12)
    need = models.DecimalField(max_digits=30, decimal_places=0)
    shortfall = models.DecimalField(max_digits=30, decimal_places=0)
    # The value in tiyn of the obligations that this shortfall fails, knock-on fails included.
    blocked_minor = models.DecimalField(max_digits=40, decimal_places=0, default=0)

    class Meta:
        db_table = "operations_need"
        indexes = [
            models.Index(
                fields=["day", "-blocked_minor"],
                condition=models.Q(shortfall__gt=0),
                name="shortfalls",
            )
        ]


class ForecastRisk(models.Model):
    """One side's reason why an obligation will not settle on its day."""

    obligation = models.ForeignKey(
        Obligation, models.CASCADE, related_name="risks", db_constraint=False
    )
    day = models.DateField()
    side = models.CharField(max_length=10)
    party = code_field()
    is_own_fault = models.BooleanField()
    # What that side would have to add, in securities or in minor units.
    missing = models.DecimalField(max_digits=30, decimal_places=0)

    class Meta:
        db_table = "operations_risk"


class LostReceipts(models.Model):
    """The cash that a participant needs by a day in place of net receipts that will fail."""

    day = models.DateField()
    party = code_field(db_index=True)
    currency = code_field(3)
    amount_minor = models.DecimalField(max_digits=30, decimal_places=0)
    # The same amount without the closing legs that first join that day's repo cycle.
    in_main_cycle_minor = models.DecimalField(max_digits=30, decimal_places=0)


class WarningRound(models.Model):
    """Records that a round of shortfall warnings was sent, so that it is sent only once."""

    sent_on = models.DateField()
    about = models.DateField()

    class Meta:
        db_table = "operations_warned"
        constraints = [models.UniqueConstraint(fields=["sent_on", "about"], name="warned_once")]
