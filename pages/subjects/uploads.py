"""Uploading a file: the template, the preview, and the choice of all rows or the good ones."""

from decimal import Decimal

from django import forms
from django.http import FileResponse, Http404, HttpResponse
from django.http.response import HttpResponseBase
from django.shortcuts import get_object_or_404
from django.utils.translation import gettext_lazy as _

from core import site
from core.phrases import say
from core.refusals import Refusal
from core.sheets import Badge, Block, Buttons, Facts, Link, Note, Sheet, Table
from depository.models import Request
from gateway import account_files, file_kinds, uploads
from gateway.bank.reading import read_statements
from gateway.bank.statements import all_add_up, summarise
from gateway.files import limits
from gateway.kinds.signatures import FileSignature
from gateway.models import Dispatch, Upload
from pages.frame.responses import download, show_sheet, table_download
from pages.frame.visit import Visit


class UploadForm(forms.Form):
    kind = forms.ChoiceField(label=_("What the file holds"))
    file = forms.FileField(label=_("File"))


def upload(visit: Visit) -> HttpResponse:
    request = visit.request
    kinds = sorted(file_kinds.open_to(visit.actor).values(), key=lambda kind: str(kind.title))
    if not kinds:
        raise visit.deny()
    form = UploadForm(request.POST or None, request.FILES or None, initial=request.GET.dict())
    form.fields["kind"] = forms.ChoiceField(
        label=_("What the file holds"),
        choices=[("", "—"), *((kind.name, f"{kind.title} · {kind.name}") for kind in kinds)],
    )
    form.fields["file"].help_text = str(
        say(
            "CSV or Excel, up to {limit} MB. Nothing is taken until you have seen the preview.",
            limit=limits.MAX_FILE_BYTES // limits.MEGABYTE,
        )
    )
    if form.is_valid():
        kind, file = form.cleaned_data["kind"], form.cleaned_data["file"]
        try:
            return visit.go(
                uploads.receive(visit.actor, site.now(), kind, file.name, file, uploads.WEB).link
            )
        except Refusal as refusal:
            form.add_error("file", str(refusal))
    rows = [
        (
            kind.title,
            [
                Link(form.upper(), "template", kind.name, {"format": form})
                for form in ("csv", "xlsx")
            ],
        )
        for kind in kinds
        if kind.fields
    ]
    blocks = [Table(_("Templates"), [_("Kind"), _("File")], rows)]
    return visit.page(
        "pages/form.html", _("Upload a file"), form=form, button=_("Check the file"), blocks=blocks
    )


def template(visit: Visit, name: str) -> HttpResponseBase:
    kind = file_kinds.open_to(visit.actor).get(name)
    if not kind or not kind.fields:
        raise Http404
    return table_download(
        name, visit.request.GET.get("format", "csv"), [field.column for field in kind.fields], []
    )


def upload_page(visit: Visit, number: int) -> HttpResponse:
    one = get_object_or_404(Upload.seen_by(visit.actor), pk=number)
    if visit.is_post:
        try:
            uploads.accept(
                visit.actor, site.now(), one, good_rows_only="good_rows" in visit.request.POST
            )
        except Refusal as refusal:
            visit.complain(refusal)
        return visit.go(one.link)
    is_working = one.status in (Upload.CHECKING, Upload.QUEUED)
    return show_sheet(
        visit,
        Sheet(one.name, _blocks(visit, one)),
        "pages/upload.html",
        upload=one,
        progress=uploads.progress_of(one) if is_working else None,
        may_decide=one.status == Upload.CHECKED and one.user_id == visit.actor.user_id,
        is_table=one.kind not in file_kinds.DOCUMENTS,
    )


def _blocks(visit: Visit, one: Upload) -> list[Block]:
    facts = [
        (_("Status"), Badge(one.status)),
        (_("Kind"), one.kind),
        (_("Received"), one.received_at),
    ]
    if one.status not in (Upload.CHECKING, Upload.FAILED):
        facts += [
            (_("Good rows"), one.taken),
            (_("Repeats, which change nothing"), one.repeats),
            (_("Refused rows"), one.refused),
        ]
    blocks: list[Block] = [Facts("", facts)]
    if one.remark:
        blocks.append(Note(one.remark, warning=one.status == Upload.FAILED))
    if one.status == Upload.UNSIGNED:
        signature = Request.objects.get(
            kind=FileSignature.name, is_open=True, data__upload=str(one.pk)
        )
        blocks += [
            Note(say("A second person must countersign it.")),
            Buttons([Link(_("Open the request"), "request", signature.pk)]),
        ]
    if whole := account_files.request_of(one):
        blocks.append(Buttons([Link(_("Open the request"), "request", whole.pk)]))
    blocks.append(Buttons([Link(_("The file as it was sent"), "upload_file", one.pk)]))
    if one.kind == file_kinds.BANK_STATEMENT and one.status in (Upload.CHECKED, Upload.UNSIGNED):
        blocks += _statement(one)
    if one.refused:
        faults = one.faults.order_by("pk").values_list(
            "line", "column", "reference", "code", "message"
        )
        rows = list(faults if visit.request.GET.get("format") == "xlsx" else faults[:5000])
        blocks.append(
            Table(
                _("Refused rows"),
                [_("Line"), _("Column"), _("Reference"), _("Code"), _("Cause")],
                rows,
            )
        )
    return [*blocks, *one.shown_rows()]


def upload_file(visit: Visit, number: int) -> HttpResponseBase:
    one = get_object_or_404(Upload.seen_by(visit.actor), pk=number)
    if "result" in visit.request.GET:
        try:
            rows = account_files.result_rows(one)
        except Refusal:
            raise Http404 from None
        return table_download(f"{one.name}.result", "csv", account_files.RESULT_COLUMNS, rows)
    if not one.file.storage.exists(one.file.name or ""):  # A restored backup has no uploads.
        raise Http404
    return FileResponse(
        one.file.open("rb"),
        as_attachment=True,
        filename=one.name,
        content_type="application/octet-stream",
    )


def _statement(one: Upload) -> list[Block]:
    with one.file.open("rb") as file:
        statements = read_statements(file.read())
    rows = [
        (
            currency,
            f["booked_entries"],
            Decimal(f["credits"]),
            Decimal(f["debits"]),
            f["pending_entries"],
            f["balances"],
        )
        for currency, f in summarise(statements).items()
    ]
    columns = [
        _("Currency"),
        _("Booked entries"),
        _("Credits"),
        _("Debits"),
        _("Pending"),
        _("Adds up"),
    ]
    warning = Note(
        _("This statement does not add up. Only a supervisor can countersign it."), warning=True
    )
    return [*([] if all_add_up(statements) else [warning]), Table(_("Statement"), columns, rows)]


def mt_file(visit: Visit, number: int) -> HttpResponse:
    one = get_object_or_404(Dispatch.seen_by(visit.actor), pk=number)
    return download(one.text.encode(), str(one), "text/plain")
