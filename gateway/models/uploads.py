from collections import Counter
from collections.abc import Iterable, Sequence

from django.db import models
from django.db.models import Count, Exists, OuterRef, Q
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
    PendingCause.UNCOVERED: _("Rows that will wait uncovered"),
    PendingCause.UNMATCHED: _("Rows that will wait for a matching instruction"),
    PendingCause.ENDS: _("Rows that will end at once, without effect"),
    PendingCause.STAFF: _("Rows that will wait for the depository's staff"),
    PendingCause.PARTICIPANT: _("Rows that will wait for a participant's answer"),
    PendingCause.BOTH: _(
        "Rows that will wait for a participant's answer, and for the depository's staff"
    ),
    PendingCause.OPEN: _("Rows that will stay open until their date, or until they are ended"),
}


# A row that will not simply complete: its line, its reference, and why.
Held = tuple[int, str, PendingReason]


def counts(taken: int, repeats: int, refused: int) -> list[tuple[Translatable, object]]:
    return [
        (_("Good rows"), taken),
        (_("Repeats, which change nothing"), repeats),
        (_("Refused rows"), refused),
    ]


def good_rows(rows: Sequence[tuple[int, str, Message]], taken: int) -> list[Table]:
    title = _("Good rows") if len(rows) >= taken else _("The first good rows")
    cells = [(line or "", reference, summary) for line, reference, summary in rows]
    return [Table(title, [_("Line"), _("Reference"), _("Details")], cells)] if rows else []


def notes_on_holds(held: Iterable[Held]) -> list[Block]:
    lines = Counter(hold for _line, hold in {(line, why.hold) for line, _name, why in held})
    return [
        Note(
            msg("{why}: {count}.", count=lines[hold], why=why),
            warning=hold in (PendingCause.UNCOVERED, PendingCause.UNMATCHED, PendingCause.ENDS),
        )
        for hold, why in HOLD_LABELS.items()
        if lines[hold]
    ]


class Upload(models.Model):
    CHECKING, CHECKED, UNSIGNED = "checking", "checked", "unsigned"
    QUEUED, DONE, FAILED = "queued", "done", "failed"
    # What a file that is done is called while its rows are not.
    ROWS_OPEN, WITH_EXCEPTIONS = "rows_open", "done_with_exceptions"

    kind = models.CharField(max_length=40)
    name = models.CharField(max_length=200)
    file = models.FileField(upload_to="uploads/%Y-%m", max_length=200)
    size = models.BigIntegerField(default=0, db_default=0)
    # It came by SFTP under its final name, so nothing shows that it was sent to its end.
    may_be_cut = models.BooleanField(default=False, db_default=False)
    # As its sender stated it, if it did.
    encoding = models.CharField(max_length=20, default="", db_default="")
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
    # False for a machine's file that needs no second signature: nobody would look at a preview.
    is_previewed = models.BooleanField(default=True, db_default=True)
    # From the preview: tables of its totals and of what it would change, and what is unusual.
    totals = models.JSONField(null=True)
    changes = models.JSONField(null=True)
    unusual = models.JSONField(null=True)
    # Whether every row ends somebody's access, which never waits for a second person.
    ends_access = models.BooleanField(default=False, db_default=False)
    # Whether a row makes, or acts on, a request that only a supervisor may countersign.
    has_supervised_rows = models.BooleanField(default=False, db_default=False)
    # When the most urgent of the preview's good rows was due.
    due_at = models.DateTimeField(null=True)
    # Empty until its taking begins. If the worker dies, it goes on after this line.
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
        """So that `outcome` needs no query for each."""
        rows = ImportedRow.objects.filter(upload=OuterRef("pk"))
        asked_for = Q(upload__kind="actions", request__status="rejected")
        return uploads.annotate(
            has_open=Exists(rows.filter(request__is_open=True)),
            has_unfulfilled=Exists(rows.filter(request__status__in=UNFULFILLED).exclude(asked_for)),
        )

    def content(self) -> bytes:
        with self.file.open("rb") as file:
            return charsets.as_stated(file.read(), self.encoding)

    @property
    def subject(self) -> str:
        return file_subject(self.name)

    @property
    def outcome(self) -> str:
        """Its status, which is about taking the file in, and then how its requests stand."""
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
        """How many of its rows' requests have each status now."""
        counts = self.rows.values_list("request__status").annotate(Count("pk"))
        return dict(counts.order_by("request__status"))

    @property
    def open_rows(self) -> int:
        """With no join, which is quadratic while PostgreSQL has no statistics of the new rows."""
        numbers = list(self.rows.values_list("request", flat=True))
        requests = Request.objects.filter(pk__any=numbers, is_open=True)
        still_open = set(requests.values_list("pk", flat=True))
        return sum(number in still_open for number in numbers)

    @property
    def first_faults(self) -> "models.QuerySet[UploadFault]":
        return self.faults.order_by("pk")[:1000]

    def held_rows(self) -> list[Held]:
        held = self.previewed.exclude(hold="").order_by("pk")
        return [
            (line, reference, PendingReason(hold, short and Message.from_json(short)))
            for line, reference, hold, short in held.values_list(
                "line", "reference", "hold", "shortfall"
            )
        ]

    def warnings(self) -> list[Block]:
        blocks = notes_on_holds(held := self.held_rows())
        if rows := [(line, name, why.shortfall) for line, name, why in held if why.shortfall]:
            columns = [_("Line"), _("Reference"), _("Cause")]
            blocks.append(Table(HOLD_LABELS[PendingCause.UNCOVERED], columns, rows))
        return blocks

    def shown_rows(self) -> list[Table]:
        previewed = self.previewed.order_by("pk").values_list("line", "reference", "summary")
        if self.taken > MAX_REQUEST_ROWS:
            previewed = previewed[:BULK_ROWS_SHOWN]
        rows = [(line, name, Message.from_json(summary)) for line, name, summary in previewed]
        return [*self.shown_totals(), *good_rows(rows, self.taken)]

    def shown_totals(self) -> list[Table]:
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
    message = models.TextField()


class PreviewedRow(models.Model):
    """What a file's preview showed that a row would do. Its signers sign for that alone."""

    upload = models.ForeignKey(Upload, models.CASCADE, related_name="previewed")
    line = models.IntegerField()
    reference = models.TextField()
    summary = models.JSONField()
    # Null if it was previewed before signatures bore digests.
    digest = models.CharField(max_length=64, null=True)
    # What is reserved for it, if its file is taken whole. See `ledger/reservations.py`.
    needs = models.JSONField(null=True)
    # Empty if it would simply complete. Nobody signs for this: balances move.
    hold = models.CharField(max_length=12, default="", db_default="")
    shortfall = models.JSONField(null=True)


class ImportedRow(models.Model):
    """The request that a file's row made, or acted on."""

    upload = models.ForeignKey(Upload, models.CASCADE, related_name="rows", db_index=False)
    line = models.IntegerField()
    request = models.ForeignKey(Request, models.PROTECT, related_name="+", db_index=False)

    class Meta:
        db_table = "gateway_takenrow"
        indexes = [models.Index(fields=["upload", "line"], name="rows_of_a_file")]
