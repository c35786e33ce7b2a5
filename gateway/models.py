from django.db import models

from core.actors import Actor
from core.database import code_field
from core.guards import append_only, never_deleted
from core.sheets import Link
from depository.models import Request, User


class Upload(models.Model):
    CHECKING, CHECKED, UNSIGNED = "checking", "checked", "unsigned"
    QUEUED, DONE, FAILED = "queued", "done", "failed"

    kind = models.CharField(max_length=40)
    name = models.CharField(max_length=200)
    file = models.FileField(upload_to="uploads/%Y-%m", max_length=200)
    channel = models.CharField(max_length=10)
    party = code_field()
    user = models.ForeignKey(User, models.PROTECT, related_name="+")
    role = models.CharField(max_length=20)
    received_at = models.DateTimeField()
    status = models.CharField(max_length=10, db_index=True)
    good_rows_only = models.BooleanField(default=False)
    # A worker that dies on a file, as for want of memory, must not die on it for ever.
    attempts = models.SmallIntegerField(default=0)
    taken = models.IntegerField(default=0)
    repeats = models.IntegerField(default=0)
    refused = models.IntegerField(default=0)
    remark = models.TextField(blank=True)
    answered = models.BooleanField(default=False)

    def __str__(self) -> str:
        return self.name

    @classmethod
    def seen_by(cls, actor: Actor) -> "models.QuerySet[Upload]":
        if actor.is_staff:
            return cls.objects.all()
        own = cls.objects.filter(party=actor.party)
        return own if actor.sees(actor.party) else own.filter(role=actor.role)

    @property
    def first_faults(self) -> "models.QuerySet[UploadFault]":
        return self.faults.order_by("pk")[:1000]

    @property
    def link(self) -> Link:
        return Link(self.name, "upload", self.pk)


class UploadFault(models.Model):
    upload = models.ForeignKey(Upload, models.CASCADE, related_name="faults")
    line = models.IntegerField()
    column = models.TextField()
    reference = models.TextField()
    code = models.CharField(max_length=20)
    message = models.TextField()


class ApiToken(models.Model):
    """It acts as the user who made it, or as the exchange's feed. Only its hash is kept."""

    name = models.CharField(max_length=200)
    digest = models.CharField(max_length=64, unique=True)
    user = models.ForeignKey(User, models.PROTECT, related_name="+")
    is_exchange = models.BooleanField(default=False)
    # The exchange's token works only once a second member of staff has signed for it.
    is_active = models.BooleanField()
    revoked = models.BooleanField(default=False)
    expires_at = models.DateTimeField()


class SftpKey(models.Model):
    name = models.CharField(max_length=200)
    fingerprint = models.CharField(max_length=100, unique=True)
    user = models.ForeignKey(User, models.PROTECT, related_name="+")


class NomineeAccount(models.Model):
    """The depository's account at the settlement bank."""

    currency = code_field(3, primary_key=True)
    iban = models.CharField(max_length=34)
    bic = models.CharField(max_length=11)


class BankEntry(models.Model):
    """One entry at the settlement bank, however many files have reported it."""

    account = models.CharField(max_length=100)
    currency = code_field(3)
    booked_on = models.DateField(db_index=True)
    # Negative for a debit.
    amount_minor = models.BigIntegerField()
    bank_reference = models.CharField(max_length=100, blank=True)
    end_to_end = models.CharField(max_length=100, blank=True)
    text = models.TextField(blank=True)
    is_reversal = models.BooleanField(default=False)
    # For each format in which it has been seen, the identity of that statement.
    sightings = models.JSONField(default=dict)
    # The part that staff have yet to explain, as a positive number.
    unexplained_minor = models.BigIntegerField()
    # [participant, amount] for each part that was credited.
    credited = models.JSONField(default=list)
    # The manual credit or the withdrawal that it turned out to be.
    request = models.ForeignKey(Request, models.PROTECT, null=True, related_name="bank_entries")
    reversed_by = models.OneToOneField("self", models.PROTECT, null=True, related_name="+")

    class Meta:
        verbose_name_plural = "bank entries"
        triggers = never_deleted()

    def __str__(self) -> str:
        return f"B{self.pk}"


class PaymentOrder(models.Model):
    withdrawal = models.OneToOneField(Request, models.PROTECT, related_name="payment_order")
    created_at = models.DateTimeField()
    xml = models.TextField()
    filed = models.BooleanField(default=False)


class Reconciliation(models.Model):
    day = models.DateField(db_index=True)
    # A currency against the bank, or an ISIN against its registry.
    asset = code_field(12)
    theirs = models.BigIntegerField()
    ours = models.BigIntegerField()

    class Meta:
        triggers = append_only()

    @classmethod
    def breaks(cls) -> "models.QuerySet[Reconciliation]":
        """The assets whose latest comparison differed."""
        latest = cls.objects.order_by("asset", "-day", "-pk").distinct("asset")
        return cls.objects.filter(pk__in=latest.values("pk")).exclude(theirs=models.F("ours"))
