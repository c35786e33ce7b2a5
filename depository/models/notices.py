"""Notices to participants and staff, with read marks, mail digests and delivery failures."""

from datetime import datetime

from django.db import models
from django.db.models import Q

from core.database import code_field
from core.documents import Link
from core.guards import never_deleted
from core.messages import Message
from depository.models.requests import Request
from depository.models.statuses import request_statuses
from depository.models.users import User


class Notice(models.Model):
    """A notice counts as received once it is stored (1.5.2).

    Unsent ones are the mail and SFTP outbox.
    """

    party = code_field()
    at = models.DateTimeField()
    message = models.JSONField()
    # For an applicant, who has no inbox yet.
    address = models.EmailField(blank=True)
    route = models.CharField(max_length=40, blank=True)
    key = models.CharField(max_length=200, blank=True)
    # Set when the notice reports a request's status; the API's feed is made of these.
    request = models.ForeignKey(Request, models.PROTECT, null=True, related_name="+")
    status = models.CharField(max_length=20, choices=request_statuses, blank=True)
    mailed = models.BooleanField(default=False)
    filed = models.BooleanField(default=False)
    # Shared by the notices from one file, click or step, which a reader gets in one mail.
    bundle = models.CharField(max_length=16, blank=True, default="", db_default="")

    class Meta:
        triggers = never_deleted()
        indexes = [
            models.Index(fields=["party", "id"]),
            models.Index(fields=["id"], condition=Q(mailed=False), name="unmailed_notices"),
            models.Index(fields=["id"], condition=Q(filed=False), name="unfiled_notices"),
        ]

    @property
    def text(self) -> Message:
        return Message.from_json(self.message)

    @property
    def link(self) -> Link | Message:
        return Link(self.text, self.route, self.key or None) if self.route else self.text


class ReadMark(models.Model):
    """A user has seen this notice in the inbox."""

    user = models.ForeignKey(User, models.PROTECT, related_name="+", db_index=False)
    notice = models.BigIntegerField()
    # "Mark all as read" leaves one such row for any number of notices.
    with_earlier = models.BooleanField(default=False)

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["user", "with_earlier", "notice"], name="one_mark_each")
        ]


class Digest(models.Model):
    """One mail to a user, of its party's notices between two numbers."""

    user = models.ForeignKey(User, models.PROTECT, related_name="digests")
    at = models.DateTimeField()
    after = models.BigIntegerField()
    up_to = models.BigIntegerField()
    mailed = models.BooleanField(default=False)

    class Meta:
        indexes = [models.Index(fields=["id"], condition=Q(mailed=False), name="unmailed_digests")]

    @property
    def party(self) -> str:
        return self.user.party

    @property
    def notices(self) -> "models.QuerySet[Notice]":
        own = Notice.objects.filter(party=self.party, address="")
        return own.filter(pk__gt=self.after, pk__lte=self.up_to)


class DeliveryFailure(models.Model):
    """An item that an outbox could not deliver. The row goes once the item is delivered."""

    class Outbox(models.TextChoices):
        MAIL_SERVER = "mail_server"
        MAIL = "mail"
        DIGEST = "digest"
        INVITATION = "invitation"
        SFTP_NOTICE = "sftp_notice", "SFTP notice"
        SFTP_RESULT = "sftp_result", "SFTP result"
        SFTP_MESSAGE = "sftp_message", "SFTP message"
        MT_MESSAGES = "mt_messages", "MT messages"
        PAYMENT_ORDER = "payment_order"
        PAYMENT_FILE = "payment_file"
        BANK_FOLDER = "bank_folder"
        FORECAST = "forecast"
        BACKUP = "backup"

    # What staff may give up. A withdrawal is debited already, so its order must go out, and a job
    # always runs again.
    DISPENSABLE = (
        Outbox.MAIL,
        Outbox.DIGEST,
        Outbox.INVITATION,
        Outbox.SFTP_NOTICE,
        Outbox.SFTP_RESULT,
        Outbox.SFTP_MESSAGE,
    )

    outbox = models.CharField(max_length=20, choices=Outbox)
    # The key of the notice, digest, user, upload or payment; 0 where the whole job fails.
    item = models.BigIntegerField()
    # Each reader of a notice is mailed, and retried, apart from the others.
    address = models.TextField(blank=True)
    party = code_field()
    subject = models.TextField(blank=True)
    cause = models.TextField()
    since = models.DateTimeField()
    attempts = models.IntegerField(default=0)
    # Empty when a retry is useless until staff have fixed the cause.
    retry_at = models.DateTimeField(null=True)
    alerted = models.BooleanField(default=False)
    given_up = models.BooleanField(default=False)

    class Meta:
        db_table = "depository_setback"
        constraints = [
            models.UniqueConstraint(fields=["outbox", "item", "address"], name="one_setback_each")
        ]

    def __str__(self) -> str:
        return f"{self.outbox}:{self.item}"

    @classmethod
    def stuck(cls) -> "models.QuerySet[DeliveryFailure]":
        return cls.objects.filter(given_up=False)

    @classmethod
    def due(cls, now: datetime) -> "models.QuerySet[DeliveryFailure]":
        return cls.stuck().filter(retry_at__lte=now)
