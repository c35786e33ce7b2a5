"""Models for an uploaded file and its refused, previewed and imported rows."""

from collections import Counter
from collections.abc import Iterable, Sequence

from django.db import models
from django.db.models import Count, Exists, Max, OuterRef, Q
from django.utils.translation import gettext_lazy as _

from core.actors import Actor
from core.acts import file_subject
from core.database import code_field
from core.documents import Block, Link, Note, Table
from core.messages import Message, Translatable, msg
from depository.models import Request, User
from depository.requests.pending_reasons import UNFULFILLED, PendingCause, PendingReason
from depository.requests.signed_previews import BULK_ROWS_SHOWN
from gateway.files import charsets
from gateway.files.limits import MAX_REQUEST_ROWS

HOLD_LABELS = {
    PendingCause.UNCOVERED: _("Rows that will wait for securities or cash"),
    PendingCause.UNMATCHED: _("Rows that will wait for a matching instruction"),
    PendingCause.ENDS: _("Rows that will end at once, without effect"),
    PendingCause.STAFF: _("Rows that will wait for the depository's staff"),
    PendingCause.PARTICIPANT: _("Rows that will wait for a participant's answer"),
    PendingCause.BOTH: _(
        "Rows that will wait for a participant's answer, and for the depository's staff"
    ),
    PendingCause.OPEN: _("Rows that will stay open until their date, or until they are ended"),
}


# A row that will not complete at once: its line, its reference, and its pending reason.
PendingRow = tuple[int, str, PendingReason]


def counts(taken: int, repeats: int, refused: int) -> list[tuple[Translatable, object]]:
    return [
        (_("Valid rows"), taken),
        (_("Duplicates (skipped)"), repeats),
        (_("Refused rows"), refused),
    ]


def good_rows(rows: Sequence[tuple[int, str, Message]], taken: int) -> list[Table]:
    title = _("Valid rows") if len(rows) >= taken else _("First valid rows")
    cells = [(line or "", reference, summary) for line, reference, summary in rows]
    return [Table(title, [_("Line"), _("Reference"), _("Details")], cells)] if rows else []


def pending_row_notes(held: Iterable[PendingRow]) -> list[Block]:
    lines = Counter(hold for _line, hold in {(line, why.hold) for line, _name, why in held})
    return [
        Note(
            msg("{why}: {count}.", count=lines[hold], why=why),
            warning=hold in (PendingCause.UNCOVERED, PendingCause.UNMATCHED, PendingCause.ENDS),
        )
        for hold, why in HOLD_LABELS.items()
        if lines[hold]
    ]


class UploadStatus(models.TextChoices):
    CHECKING = "checking"
    CHECKED = "checked"
    UNSIGNED = "unsigned"
    QUEUED = "queued"
    DONE = "done"
    FAILED = "failed"


class Upload(models.Model):
    CHECKING, CHECKED, UNSIGNED = UploadStatus.CHECKING, UploadStatus.CHECKED, UploadStatus.UNSIGNED
    QUEUED, DONE, FAILED = UploadStatus.QUEUED, UploadStatus.DONE, UploadStatus.FAILED
    # Values of `outcome` for an imported file with rows that are still open or did not succeed.
    ROWS_OPEN, WITH_EXCEPTIONS = "rows_open", "done_with_exceptions"

    kind = models.CharField(max_length=40)
    name = models.CharField(max_length=200)
    file = models.FileField(upload_to="uploads/%Y-%m", max_length=200)
    size = models.BigIntegerField(default=0, db_default=0)
    # True if the file came by SFTP under its final name, and so may have been truncated.
    may_be_cut = models.BooleanField(default=False, db_default=False)
    # The encoding that the sender stated, if any.
    encoding = models.CharField(max_length=20, default="", db_default="")
    channel = models.CharField(max_length=10)
    party = code_field()
    user = models.ForeignKey(User, models.PROTECT, related_name="+")
    role = models.CharField(max_length=20)
    received_at = models.DateTimeField()
    status = models.CharField(max_length=10, choices=UploadStatus, db_index=True)
    good_rows_only = models.BooleanField(default=False)
    # Limits retries, so that a file that kills its worker, say by memory use, is given up.
    attempts = models.SmallIntegerField(default=0)
    taken = models.IntegerField(default=0)
    repeats = models.IntegerField(default=0)
    refused = models.IntegerField(default=0)
    remark = models.TextField(blank=True)
    # False for an API or SFTP file that needs no countersignature: nobody would read its preview.
    is_previewed = models.BooleanField(default=True, db_default=True)
    # From the preview: the tables of totals and of changes, and the anomaly warnings.
    totals = models.JSONField(null=True)
    changes = models.JSONField(null=True)
    unusual = models.JSONField(null=True)
    # Whether every row ends somebody's access, which never waits for a second person.
    ends_access = models.BooleanField(default=False, db_default=False)
    # Whether a row makes, or acts on, a request that only a supervisor may countersign.
    has_supervised_rows = models.BooleanField(default=False, db_default=False)
    # When the most urgent of the preview's good rows was due.
    due_at = models.DateTimeField(null=True)
    # The last line imported, or null before the import. After a crash, it resumes from here.
    taken_to_line = models.IntegerField(null=True)
    answered = models.BooleanField(default=False)

    class Meta:
        indexes = [models.Index(fields=["party", "received_at"], name="uploads_of_a_party")]

    def __str__(self) -> str:
        return self.name

    @classmethod
    def seen_by(cls, actor: Actor) -> "models.QuerySet[Upload]":
        if actor.is_staff:
            return cls.objects.all()
        own = cls.objects.filter(party=actor.party)
        return own if actor.sees(actor.party) else own.filter(role=actor.role)

    @classmethod
    def with_outcomes(cls, uploads: "models.QuerySet[Upload]") -> "models.QuerySet[Upload]":
        """Annotate the uploads so that `outcome` needs no query for each."""
        rows = ImportedRow.objects.filter(upload=OuterRef("pk"))
        asked_for = Q(upload__kind="actions", request__status="rejected")
        return uploads.annotate(
            has_open=Exists(rows.filter(request__is_open=True)),
            has_unfulfilled=Exists(rows.filter(request__status__in=UNFULFILLED).exclude(asked_for)),
        )

    def content(self) -> bytes:
        with self.file.open("rb") as file:
            return charsets.to_utf8(file.read(), self.encoding)

    @property
    def subject(self) -> str:
        return file_subject(self.name)

    @property
    def outcome(self) -> str:
        """The upload's status or, once it is imported, how its rows' requests stand."""
        if self.status != self.DONE:
            return self.status
        found = vars(self)
        if "has_open" not in found:
            found = vars(self.with_outcomes(Upload.objects.filter(pk=self.pk)).get())
        if found["has_open"]:
            return self.ROWS_OPEN
        return self.WITH_EXCEPTIONS if found["has_unfulfilled"] or self.refused else self.DONE

    @property
    def statuses(self) -> dict[str, int]:
        """How many of the rows' requests have each status now."""
        counts = self.rows.values_list("request__status").annotate(Count("pk"))
        return dict(counts.order_by("request__status"))

    @property
    def open_rows(self) -> int:
        """Count the open rows without a join, which is quadratic until the table is analysed."""
        numbers = list(self.rows.values_list("request", flat=True))
        requests = Request.objects.filter(pk__any=numbers, is_open=True)
        still_open = set(requests.values_list("pk", flat=True))
        return sum(number in still_open for number in numbers)

    @property
    def first_faults(self) -> "models.QuerySet[UploadFault]":
        return self.faults.order_by("pk")[:1000]

    def held_rows(self) -> list[PendingRow]:
        held = self.previewed.exclude(hold="").order_by("pk")
        return [
            (line, reference, PendingReason(hold, short and Message.from_json(short)))
            for line, reference, hold, short in held.values_list(
                "line", "reference", "hold", "shortfall"
            )
        ]

    def warnings(self) -> list[Block]:
        blocks = pending_row_notes(held := self.held_rows())
        if rows := [(line, name, why.shortfall) for line, name, why in held if why.shortfall]:
            columns = [_("Line"), _("Reference"), _("Cause")]
            blocks.append(Table(HOLD_LABELS[PendingCause.UNCOVERED], columns, rows))
        return blocks

    @property
    def preview_mark(self) -> str:
        """Changes whenever the file is previewed again, since its rows are then stored afresh."""
        return str(self.previewed.aggregate(last=Max("pk"))["last"] or 0)

    @property
    def is_as_previewed(self) -> bool:
        """An import that departs from the preview clears the totals."""
        return self.status == self.UNSIGNED or (
            self.status != self.FAILED and self.totals is not None
        )

    def shown_rows(self) -> list[Table]:
        if not self.is_as_previewed:
            return []
        previewed = self.previewed.order_by("pk").values_list("line", "reference", "summary")
        if self.taken > MAX_REQUEST_ROWS:
            previewed = previewed[:BULK_ROWS_SHOWN]
        rows = [(line, name, Message.from_json(summary)) for line, name, summary in previewed]
        return [*self.shown_totals(), *good_rows(rows, self.taken)]

    def shown_totals(self) -> list[Table]:
        """None once its rows are requests, which may have moved money elsewhere."""
        if not self.is_as_previewed or self.rows.exists():
            return []
        return [Table.from_json(one) for one in self.totals or ()]

    def shown_changes(self) -> list[Table]:
        return [Table.from_json(one) for one in self.changes or ()]

    def remarks(self) -> list[Message]:
        return [Message.from_json(one) for one in self.unusual or ()]

    @property
    def link(self) -> Link:
        return Link(self.name, "upload", self.pk)


class UploadFault(models.Model):
    upload = models.ForeignKey(Upload, models.CASCADE, related_name="faults")
    line = models.IntegerField()
    column = models.TextField()
    reference = models.TextField()
    code = models.CharField(max_length=20)
    # In the sender's language, for result files and the API.
    message = models.TextField()
    # The same as a stored message, which pages show in their reader's language.
    phrase = models.JSONField(null=True)


class PreviewedRow(models.Model):
    """What the preview showed that a row would do. The file's signatures cover only that."""

    upload = models.ForeignKey(Upload, models.CASCADE, related_name="previewed")
    line = models.IntegerField()
    reference = models.TextField()
    summary = models.JSONField()
    # Null if the row was previewed before signatures had digests.
    digest = models.CharField(max_length=64, null=True)
    # What to reserve for the row in an all-or-nothing import. See `ledger/reservations.py`.
    needs = models.JSONField(null=True)
    # Why the row would stay pending, if it would. This is not signed for, since balances change.
    hold = models.CharField(max_length=12, default="", db_default="")
    shortfall = models.JSONField(null=True)


class ImportedRow(models.Model):
    """Links a file's row to the request that it created or acted on."""

    upload = models.ForeignKey(Upload, models.CASCADE, related_name="rows", db_index=False)
    line = models.IntegerField()
    request = models.ForeignKey(Request, models.PROTECT, related_name="+", db_index=False)

    class Meta:
        db_table = "gateway_takenrow"
        indexes = [models.Index(fields=["upload", "line"], name="rows_of_a_file")]
