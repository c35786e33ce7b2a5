from django.db import models
from django.utils.translation import gettext_lazy as _

from core.actors import Actor
from core.database import code_field
from core.phrases import Phrase
from core.sheets import Link, Table
from depository.models import User
from depository.requests.witness import BULK_ROWS_SHOWN
from gateway.files.limits import MAX_REQUEST_ROWS
from ledger.journal import sized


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
    # False for a machine's file that needs no second signature: nobody would look at a preview.
    is_previewed = models.BooleanField(default=True, db_default=True)
    # What the preview's good rows add up to, by asset.
    totals = models.JSONField(null=True)
    # Empty until its taking begins. If the worker dies, it goes on after this line.
    taken_to_line = models.IntegerField(null=True)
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

    def shown_rows(self) -> list[Table]:
        previewed = self.previewed.order_by("pk").values_list("line", "reference", "summary")
        if self.taken > MAX_REQUEST_ROWS:
            previewed = previewed[:BULK_ROWS_SHOWN]
        rows = [
            (line or "", reference, Phrase.from_json(summary))
            for line, reference, summary in previewed
        ]
        totals = [
            (asset, sized(asset, size)) for asset, size in sorted((self.totals or {}).items())
        ]
        title = _("Good rows") if len(rows) >= self.taken else _("The first good rows")
        tables = (
            Table(_("Totals"), [_("Asset"), _("Total")], totals),
            Table(title, [_("Line"), _("Reference"), _("Details")], rows),
        )
        return [table for table in tables if table.rows]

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
    outlook = models.CharField(max_length=64)
