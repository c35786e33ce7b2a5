"""Participants and their securities accounts."""

from django.contrib.postgres.fields import ArrayField
from django.contrib.postgres.indexes import GinIndex
from django.db import models
from django.db.models import Q

from core.database import code_field
from core.guards import never_deleted
from core.refusals import NotAllowed
from core.text_search import Grams
from ledger.models import BookType, open_books


class ParticipantStatus(models.TextChoices):
    ACTIVE = "active"
    SUSPENDED = "suspended"
    TERMINATED = "terminated"


class Participant(models.Model):
    ROLES = ("member", "custodian", "market_maker", "agent")
    # What the depository may approve a participant to do beyond its roles.
    APPROVALS = ("lender", "borrower", "uploader")
    ACTIVE, SUSPENDED = ParticipantStatus.ACTIVE, ParticipantStatus.SUSPENDED
    TERMINATED = ParticipantStatus.TERMINATED
    STATUSES = tuple(ParticipantStatus.values)
    ISO_20022, ISO_15022, _NEITHER = STANDARDS = ("iso20022", "iso15022", "none")

    code = code_field(primary_key=True)
    name = models.CharField(max_length=200)
    roles = ArrayField(models.CharField(max_length=20))
    approvals = ArrayField(models.CharField(max_length=20), default=list)
    status = models.CharField(max_length=20, choices=ParticipantStatus, default=ACTIVE.value)
    email = models.EmailField(blank=True)
    four_eyes = models.BooleanField(default=False)
    bic = models.CharField(max_length=11, blank=True)
    # The message standard that the participant receives, and when it chose that standard.
    messages = models.CharField(max_length=10, default=ISO_20022, db_default=ISO_20022)
    messages_since = models.DateTimeField(null=True)

    class Meta:
        ordering = ["code"]
        triggers = [*never_deleted(), open_books(BookType.PARTICIPANT)]

    def __str__(self) -> str:
        return f"{self.code} ({self.name})"

    def require_active(self) -> None:
        if self.status != self.ACTIVE:
            raise NotAllowed(
                "{code} is suspended or terminated, and cannot take on new business (7.6.6).",
                code=self.code,
            )


ACCOUNT_GRAMS = Grams("code", "nin", "holder")


class Account(models.Model):
    OWN_TYPES = ("house", "domestic_omnibus", "foreign_omnibus", "settlement", "market_maker")
    TRANSIT, NOMINEE = "settlement", "nominee"
    TYPES = (*OWN_TYPES, NOMINEE)
    CLIENTS = ("domestic_omnibus", "foreign_omnibus", NOMINEE)

    code = code_field(primary_key=True)
    participant = models.ForeignKey(
        Participant, models.PROTECT, related_name="accounts", db_index=False
    )
    type = models.CharField(max_length=20)
    nin = models.CharField(max_length=35, blank=True)
    holder = models.CharField(max_length=200, blank=True)
    id_expires = models.DateField(null=True)
    confirmer = models.ForeignKey(Participant, models.PROTECT, null=True, related_name="+")
    settles_in_part = models.BooleanField(default=False)
    # Empty for an account that an earlier release opened.
    opened_on = models.DateField(null=True)
    closed_on = models.DateField(null=True)

    class Meta:
        ordering = ["code"]
        triggers = [*never_deleted(), open_books(BookType.ACCOUNT)]
        indexes = [
            models.Index(fields=["participant", "code"], name="accounts_of_a_participant"),
            models.Index(
                fields=["type", "participant"], condition=~Q(type="nominee"), name="own_accounts"
            ),
            models.Index(
                fields=["code"], condition=Q(settles_in_part=True), name="accounts_settling_in_part"
            ),
            # Every search reads the whole pending list, so it is kept short.
            GinIndex(ACCOUNT_GRAMS, name="account_grams", gin_pending_list_limit=1024),
        ]
        constraints = [
            models.UniqueConstraint(
                fields=["participant", "nin"],
                condition=Q(type="nominee", closed_on=None),
                name="one_nominee_account_per_client",
            )
        ]

    def __str__(self) -> str:
        return self.code

    def require_open(self) -> None:
        if self.closed_on:
            raise NotAllowed("Account {code} is closed. Use another.", code=self.code)
