"""Shared tables: the site, audit trail, hash chain, calendar changes and parameter values."""

from datetime import timedelta

import pgtrigger
from django.db import models

from core.calendar import Calendar
from core.database import code_field
from core.guards import IN_OPERATION, append_only, never_deleted, only_by_triggers
from core.hash_chain import Chained, link_seals
from core.messages import Message


class Site(models.Model):
    """The single row that says what this database is."""

    is_demo = models.BooleanField()
    clock_offset = models.DurationField(default=timedelta)


class SkippedNumbers(models.Model):
    """A table's new rows are numbered from above `through`. See `gateway/recovery_numbers.py`."""

    table = models.CharField(max_length=63, primary_key=True)
    through = models.BigIntegerField()


class ChainLink(models.Model):
    """A link of the hash chain. See `core/hash_chain.py`."""

    # The table that changed.
    source = models.CharField(max_length=63)
    # [key, state before, state after] for each row.
    changes = models.JSONField()
    # The position in the chain, without gaps. Number and hash are empty until the link is chained.
    number = models.BigIntegerField(null=True, unique=True)
    hash = models.CharField(max_length=64, db_default="")

    class Meta:
        db_table = "core_seal"
        triggers = [*never_deleted(), only_by_triggers(pgtrigger.Update), link_seals()]


class Checksum(models.Model):
    """What some of Qoima's writes have added to a table's sums. See `core/checksums.py`."""

    source = models.CharField(max_length=63)
    count = models.BigIntegerField()
    # The sum of the rows' hashes, and the sum of each hash times a hash of its row's key.
    total = models.DecimalField(max_digits=40, decimal_places=0)
    weighted = models.DecimalField(max_digits=40, decimal_places=0)


class BulkOrigin(models.Model):
    """Who sent some rows that became no requests, such as a file's trades, and in which upload."""

    source = models.CharField(max_length=63)
    # The rows' numbers.
    first = models.BigIntegerField()
    last = models.BigIntegerField()
    actor = models.CharField(max_length=200)
    upload = models.BigIntegerField(null=True)

    class Meta:
        db_table = "core_intake"
        indexes = [models.Index(fields=["source", "last"], name="intake_of_a_row")]
        triggers = append_only()


AUDIT_TRAIL = Chained(
    "core_auditrecord",
    "Audit record",
    "id",
    ("extract(epoch FROM at)", "actor", "party", "operation", "subject", "detail", "refusal"),
    digested=True,
)


class AuditRecord(models.Model):
    at = models.DateTimeField()
    actor = models.CharField(max_length=200)
    party = code_field()
    operation = models.CharField(max_length=100)
    subject = code_field(200, db_index=True, blank=True)
    detail = models.JSONField(null=True)
    refusal = models.CharField(max_length=20, blank=True)

    class Meta:
        triggers = [*append_only(), AUDIT_TRAIL.inserts()]

    @property
    def note(self) -> Message | None:
        return Message.from_json(self.detail) if self.detail else None

    @classmethod
    def trusted(cls) -> "models.QuerySet[AuditRecord]":
        """Audit records whose subject and operation can be relied on.

        A refusal may quote what its sender typed, and the releases named an upload by its file.
        """
        return cls.objects.filter(refusal="").exclude(operation="upload")


class DeclaredDay(models.Model):
    day = models.DateField(primary_key=True)
    kind = models.CharField(max_length=10)


class MovedTime(models.Model):
    day = models.DateField()
    name = models.CharField(max_length=30)
    time = models.TimeField()

    class Meta:
        constraints = [models.UniqueConstraint(fields=["day", "name"], name="one_moved_time")]


class Outage(models.Model):
    """A time in which the depository was down. `Calendar.deadline` makes up for it."""

    began_at = models.DateTimeField()
    ended_at = models.DateTimeField()

    class Meta:
        triggers = append_only()


PARAMETER_VALUES = Chained(
    "core_parametervalue", "Parameter value", "id", ("name", "value", "effective_from")
)


class ParameterValue(models.Model):
    name = models.CharField(max_length=50)
    value = models.CharField(max_length=200)
    effective_from = models.DateField()

    class Meta:
        triggers = [*append_only(), PARAMETER_VALUES.inserts(only_if=IN_OPERATION)]


def load_calendar() -> Calendar:
    return Calendar(
        dict(DeclaredDay.objects.values_list("day", "kind")),
        {(moved.day, moved.name): moved.time for moved in MovedTime.objects.all()},
        list(Outage.objects.values_list("began_at", "ended_at")),
    )
