"""The stored request, which is one table for every kind, and its attachments."""

from django.contrib.postgres.fields import ArrayField
from django.contrib.postgres.indexes import GinIndex
from django.db import models
from django.db.models import F, Q
from django.db.models.functions import Collate

from core.actors import CSD, Actor
from core.database import code_field
from core.documents import Link
from core.guards import append_only, never_deleted
from core.messages import Message
from core.text_search import Grams
from depository.models.statuses import request_statuses
from depository.models.users import User

REQUEST_GRAMS = Grams("reference")


class Request(models.Model):
    """A request of any kind. The kind's module gives `data` and `status` their meaning."""

    kind = models.CharField(max_length=40)
    sender = code_field()
    reference = code_field(64, db_index=True)
    # A hash of the content as sent, so that a duplicate is still recognised after an edit.
    digest = models.CharField(max_length=32)
    data = models.JSONField(default=dict)
    status = models.CharField(max_length=20, choices=request_statuses)
    version = models.IntegerField(default=0)
    received_at = models.DateTimeField()
    entered_by = models.ForeignKey(User, models.PROTECT, null=True, related_name="+")
    # The request that stands for the file it came in, where a file is decided as a whole.
    part_of = models.ForeignKey(
        "self", models.PROTECT, null=True, related_name="parts", db_index=False
    )
    # The parties that have a `PendingApproval` of it. Most requests have none, and need no query.
    unsigned = ArrayField(models.CharField(max_length=35), default=list)

    # Derived from the above whenever it changes, for lists and queues.
    summary = models.JSONField(null=True)
    parties = ArrayField(models.CharField(max_length=35), default=list)
    accounts = ArrayField(models.CharField(max_length=35), default=list)
    waiting_on = ArrayField(models.CharField(max_length=35), default=list)
    is_open = models.BooleanField(default=True)
    due_at = models.DateTimeField(null=True)
    ended_at = models.DateTimeField(null=True)

    class Meta:
        triggers = never_deleted()
        constraints = [
            models.UniqueConstraint(fields=["sender", "reference"], name="one_use_of_a_reference")
        ]
        indexes = [
            models.Index(
                fields=["kind", "status"], condition=Q(is_open=True), name="open_requests"
            ),
            GinIndex(fields=["parties"], name="request_parties"),
            GinIndex(fields=["accounts"], name="request_accounts"),
            GinIndex(REQUEST_GRAMS, name="request_grams", gin_pending_list_limit=1024),
            # For lists alone: see `Bytewise`.
            models.Index(Collate("status", "C"), name="requests_by_status"),
            models.Index(Collate("kind", "C"), name="requests_by_kind"),
            models.Index(F("data__isin"), F("id"), name="requests_by_isin"),
            models.Index(
                fields=["due_at", "id"],
                condition=Q(is_open=True) & ~Q(waiting_on=[]),
                name="awaited_requests",
            ),
            models.Index(
                fields=["part_of", "is_open", "id"],
                condition=Q(part_of__isnull=False),
                name="parts_of_a_request",
            ),
        ]

    def __str__(self) -> str:
        return self.reference

    @classmethod
    def seen_by(cls, actor: Actor) -> "models.QuerySet[Request]":
        if actor.is_staff:
            return cls.objects.all()
        if actor.sees(actor.party):
            return cls.objects.filter(parties__contains=[actor.party])
        return cls.objects.filter(sender=actor.party, entered_by=None, kind__in=EXCHANGE_KINDS)

    def is_seen_by(self, actor: Actor) -> bool:
        if actor.is_staff or actor.sees(actor.party):
            return actor.sees(*self.parties)
        return self.sender == actor.party and not self.entered_by_id and self.kind in EXCHANGE_KINDS

    @classmethod
    def waiting_for(cls, party: str) -> "models.QuerySet[Request]":
        """A party's queue, soonest first."""
        waiting = cls.objects.filter(is_open=True, waiting_on__contains=[party])
        # The `exclude` matches the condition of the partial index.
        return waiting.exclude(waiting_on=[]).order_by("due_at", "pk")

    @property
    def key(self) -> str:
        """The request's market-wide name, since a reference is unique only within
        its participant.
        """
        return self.reference if self.sender == CSD else f"{self.sender}/{self.reference}"

    @property
    def subject(self) -> str:
        return f"request:{self.pk}"

    @property
    def link(self) -> Link:
        return Link(self.reference, "request", self.pk)

    @property
    def described(self) -> Message:
        return Message.from_json(self.summary or {"template": "{empty}", "values": {"empty": ""}})


# The kinds that the exchange's feed may send, and so may read back.
EXCHANGE_KINDS: set[str] = set()


class Attachment(models.Model):
    """Kept in the database, so that it commits and is backed up with its request."""

    request = models.ForeignKey(Request, models.PROTECT, related_name="attachments")
    document = models.CharField(max_length=40)
    name = models.CharField(max_length=200)
    content = models.BinaryField()
    party = code_field()
    at = models.DateTimeField()

    class Meta:
        indexes = [models.Index(fields=["party", "at"], name="attachments_of_a_party")]
        triggers = append_only()
