"""The depository's bank accounts, with their entries, payment orders and reconciliations."""

from django.db import models

from core.database import code_field
from core.documents import Link
from core.guards import append_only, immutable_columns, never_deleted, only_in_operations
from core.hash_chain import Chained
from depository.models import Request

NOMINEE_ACCOUNTS = Chained(
    "gateway_nomineeaccount", "The depository's bank account in", "currency", ("iban", "bic")
)


class NomineeAccount(models.Model):
    """The depository's account at the settlement bank."""

    currency = code_field(3, primary_key=True)
    iban = models.CharField(max_length=34)
    bic = models.CharField(max_length=11)

    class Meta:
        db_table = "gateway_nomineeaccount"
        triggers = [*never_deleted(), *NOMINEE_ACCOUNTS.triggers()]


class BankEntry(models.Model):
    """One payment at the settlement bank, however many files have reported it."""

    account = models.CharField(max_length=100)
    currency = code_field(3)
    booked_on = models.DateField(db_index=True)
    # Negative for a debit.
    amount_minor = models.BigIntegerField()
    bank_reference = models.CharField(max_length=100, blank=True)
    end_to_end = models.CharField(max_length=100, blank=True)
    text = models.TextField(blank=True)
    is_reversal = models.BooleanField(default=False)
    # It may duplicate an earlier entry, and waits for a statement to decide.
    is_doubtful = models.BooleanField(default=False)
    # It turned out to be a duplicate, or only the total of a batch, and counts for nothing.
    is_void = models.BooleanField(default=False)
    # The part that staff have yet to explain, as a positive number.
    unexplained_minor = models.BigIntegerField()
    # [participant, amount] for each part that was credited.
    credited = models.JSONField(default=list)
    # The manual credit, the invoice's payment or the withdrawal that it turned out to be.
    request = models.ForeignKey(Request, models.PROTECT, null=True, related_name="bank_entries")
    reversed_by = models.ForeignKey("self", models.PROTECT, null=True, related_name="+")

    class Meta:
        db_table = "gateway_bankentry"
        verbose_name_plural = "bank entries"
        triggers = [*never_deleted(), *only_in_operations()]

    def __str__(self) -> str:
        return f"B{self.pk}"


class BankLine(models.Model):
    """What one document says of a payment. cash/bank/line_comparison.py explains the columns."""

    entry = models.ForeignKey(BankEntry, models.PROTECT, null=True, related_name="lines")
    format = models.CharField(max_length=10)
    account = models.CharField(max_length=100)
    digest = models.CharField(max_length=64)
    place = models.IntegerField()
    page = models.CharField(max_length=20, blank=True)
    names = models.JSONField(default=list)
    is_fragment = models.BooleanField(default=False)
    opening = models.CharField(max_length=40, blank=True)
    closing = models.CharField(max_length=40, blank=True)
    currency = code_field(3)
    amount_minor = models.BigIntegerField()
    day = models.DateField()
    is_booking_day = models.BooleanField()
    first_day = models.DateField()
    last_day = models.DateField()
    is_reversal = models.BooleanField()
    bank_reference = models.CharField(max_length=100, blank=True)
    end_to_end = models.CharField(max_length=100, blank=True)
    other_references = models.JSONField(default=dict)
    # The narrative, as a list of the bank's own lines.
    text = models.JSONField(default=list)
    payer_account = models.CharField(max_length=100, blank=True)
    payer_name = models.CharField(max_length=140, blank=True)
    # A batch has a line for its total, and one for each payment, which gives the total's place.
    is_total = models.BooleanField(default=False)
    part_of = models.IntegerField(null=True)

    class Meta:
        db_table = "gateway_bankline"
        triggers = [*never_deleted(), *only_in_operations()]
        constraints = [models.UniqueConstraint(fields=["digest", "place"], name="one_bank_line")]
        indexes = [
            models.Index(fields=["amount_minor", "day"], name="bank_lines_alike"),
            models.Index(fields=["day"], name="bank_lines_by_day"),
        ]

    @property
    def references(self) -> list[str]:
        stated = (self.bank_reference, self.end_to_end, *self.other_references.values())
        return [text for text in stated if text]


class PaymentOrder(models.Model):
    withdrawal = models.OneToOneField(Request, models.PROTECT, related_name="payment_order")
    created_at = models.DateTimeField()
    xml = models.TextField()
    filed = models.BooleanField(default=False)

    class Meta:
        db_table = "gateway_paymentorder"
        triggers = [*never_deleted(), immutable_columns("withdrawal_id", "xml")]

    @property
    def file_name(self) -> str:
        return f"pain.001-W{self.withdrawal_id}.xml"


class Reconciliation(models.Model):
    day = models.DateField(db_index=True)
    # A currency against the bank, or an ISIN against its registry.
    asset = code_field(12)
    theirs = models.BigIntegerField()
    ours = models.BigIntegerField()
    # For a bank statement with a running number: its format, that number, and the day of its
    # opening balance.
    format = models.CharField(max_length=10, default="", db_default="")
    number = models.BigIntegerField(null=True)
    opened_on = models.DateField(null=True)

    class Meta:
        db_table = "gateway_reconciliation"
        indexes = [models.Index(fields=["asset", "day"], name="comparisons_of_an_asset")]
        triggers = append_only()

    def __str__(self) -> str:
        return f"REC-{self.pk}"

    @property
    def link(self) -> Link:
        return Link(str(self), "reconciliation", self.pk)

    @property
    def difference(self) -> int:
        return self.theirs - self.ours

    @classmethod
    def with_status(cls) -> "models.QuerySet[Reconciliation]":
        """A difference is a break until it is resolved, or the asset is compared again."""
        day, number = models.OuterRef("day"), models.OuterRef("pk")
        later = cls.objects.filter(
            models.Q(day__gt=day) | models.Q(day=day, pk__gt=number), asset=models.OuterRef("asset")
        )
        resolutions = BreakRemark.objects.filter(reconciliation=number, resolves=True)
        status = models.Case(
            models.When(theirs=models.F("ours"), then=models.Value("matched")),
            models.When(models.Exists(resolutions), then=models.Value("resolved")),
            models.When(models.Exists(later), then=models.Value("superseded")),
            default=models.Value("break"),
        )
        return cls.objects.annotate(status=status)

    @classmethod
    def breaks(cls) -> "models.QuerySet[Reconciliation]":
        """The assets whose latest comparison differed, and is not resolved."""
        latest = cls.objects.order_by("asset", "-day", "-pk").distinct("asset")
        differing = cls.objects.filter(pk__in=latest.values("pk")).exclude(theirs=models.F("ours"))
        return differing.exclude(remarks__resolves=True)


class BreakRemark(models.Model):
    """Links a note or a resolution to its break. The request has the text and the signatures."""

    reconciliation = models.ForeignKey(Reconciliation, models.PROTECT, related_name="remarks")
    request = models.OneToOneField(Request, models.PROTECT, related_name="+")
    resolves = models.BooleanField()

    class Meta:
        db_table = "gateway_breakremark"
        triggers = [*append_only(), *only_in_operations()]
