"""Views for uploading a file: its template, its preview, the decision to import, and its result."""

from django import forms
from django.core.paginator import Paginator
from django.http import FileResponse, Http404, HttpResponse
from django.http.response import HttpResponseBase
from django.shortcuts import get_object_or_404
from django.utils.translation import gettext_lazy as _

from core import site
from core.documents import Badge, Block, Buttons, Document, Facts, Figures, Link, Note, Table
from core.messages import Message, Translatable, label_for, msg
from core.refusals import CODES, Refusal
from depository.models import Request
from gateway.bank import file_summary
from gateway.files import charsets, limits
from gateway.kinds.signatures import FileSignature
from gateway.models import Dispatch, Upload
from gateway.models.uploads import counts
from gateway.uploads import account_files, file_kinds, row_outcomes, uploads
from web.common.page_context import PageContext
from web.common.responses import download, render_document, table_download

ROWS_ON_A_PAGE = 100


class UploadForm(forms.Form):
    kind = forms.ChoiceField(label=_("Type of file"))
    file = forms.FileField(label=_("File"))
    encoding = forms.ChoiceField(
        label=_("Encoding"),
        required=False,
        choices=[("", "—"), *((name, name) for name in charsets.STATABLE_ENCODINGS)],
        help_text=_("Only if the text comes out garbled. Excel's “CSV (MS-DOS)” is cp866."),
    )


def upload(ctx: PageContext) -> HttpResponse:
    request = ctx.request
    kinds = sorted(file_kinds.available_to(ctx.actor).values(), key=lambda kind: str(kind.title))
    if not kinds:
        raise ctx.deny()
    form = UploadForm(request.POST or None, request.FILES or None, initial=request.GET.dict())
    form.fields["kind"] = forms.ChoiceField(
        label=_("Type of file"),
        choices=[("", "—"), *((kind.name, f"{kind.title} · {kind.name}") for kind in kinds)],
    )
    form.fields["file"].help_text = str(
        msg(
            "CSV or Excel, up to {limit} MB. Nothing is imported until you have seen the preview.",
            limit=limits.MAX_FILE_BYTES // limits.MEGABYTE,
        )
    )
    if form.is_valid():
        kind, file = form.cleaned_data["kind"], form.cleaned_data["file"]
        try:
            encoding = form.cleaned_data["encoding"]
            received = uploads.receive(
                ctx.actor, site.now(), kind, file.name, file, uploads.WEB, encoding=encoding
            )
            return ctx.redirect(received.link)
        except Refusal as refusal:
            form.add_error("file", str(refusal.phrase))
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
    return ctx.page(
        "pages/form.html", _("Import a file"), form=form, button=_("Check the file"), blocks=blocks
    )


def template(ctx: PageContext, name: str) -> HttpResponseBase:
    kind = file_kinds.available_to(ctx.actor).get(name)
    if not kind or not kind.fields:
        raise Http404
    return table_download(
        name, ctx.request.GET.get("format", "csv"), [field.column for field in kind.fields], []
    )


def upload_page(ctx: PageContext, number: int) -> HttpResponse:
    one = get_object_or_404(Upload.with_outcomes(Upload.seen_by(ctx.actor)), pk=number)
    if ctx.is_post:
        try:
            posted = ctx.request.POST
            seen, good_rows_only = str(posted.get("seen", "")), "good_rows" in posted
            uploads.accept(ctx.actor, site.now(), one, good_rows_only=good_rows_only, seen=seen)
        except Refusal as refusal:
            ctx.show_error(refusal)
        return ctx.redirect(one.link)
    is_working = one.status in (Upload.CHECKING, Upload.QUEUED)
    return render_document(
        ctx,
        Document(one.name, _blocks(ctx, one)),
        "pages/upload.html",
        upload=one,
        is_live=one.outcome == Upload.ROWS_OPEN,
        progress=uploads.progress_of(one) if is_working else None,
        may_decide=one.status == Upload.CHECKED and one.user_id == ctx.actor.user_id,
        is_table=one.kind not in file_kinds.DOCUMENTS,
    )


def _blocks(ctx: PageContext, one: Upload) -> list[Block]:
    facts: list[tuple[Translatable, object]] = [
        (_("Status"), Badge(one.outcome)),
        (_("Kind"), file_kinds.title_of(one.kind)),
        (_("Received"), one.received_at),
    ]
    if one.status not in (Upload.CHECKING, Upload.FAILED):
        facts += counts(one.taken, one.repeats, one.refused)
    blocks: list[Block] = [Facts("", facts)]
    if one.remark:
        code, _colon, cause = one.remark.partition(": ")  # The code is for programs.
        blocks.append(
            Note(cause if code in CODES else one.remark, warning=one.status == Upload.FAILED)
        )
    if one.status in (Upload.CHECKED, Upload.UNSIGNED):
        blocks += [*(Note(text, warning=True) for text in one.remarks()), *one.warnings()]
    links = []
    if one.status == Upload.UNSIGNED:
        signature = Request.objects.get(
            kind=FileSignature.name, is_open=True, data__upload=str(one.pk)
        )
        blocks.append(Note(msg("A second person must countersign it.")))
        links.append(Link(_("Open the request"), "request", signature.pk))
    if whole := account_files.request_of(one):
        links.append(Link(_("Open the request"), "request", whole.pk))
    statuses = one.statuses
    if one.file:
        links.append(Link(_("Original file"), "upload_file", one.pk))
    if statuses:
        links.append(Link(_("Result file"), "upload_file", one.pk, {"result": "csv"}))
    if links:
        blocks.append(Buttons(links))
    if one.kind == file_kinds.BANK_STATEMENT and one.status in (Upload.CHECKED, Upload.UNSIGNED):
        blocks += file_summary.statement_blocks(one)
    if one.refused:
        faults = one.faults.order_by("pk").values_list(
            "line", "column", "reference", "code", "message", "phrase"
        )
        listed = faults if ctx.request.GET.get("format") == "xlsx" else faults[:5000]
        rows = [
            (*place, label_for(code), Message.from_json(phrase) if phrase else text)
            for *place, code, text, phrase in listed
        ]
        blocks.append(
            Table(
                _("Refused rows"),
                [_("Line"), _("Column"), _("Reference"), _("Code"), _("Cause")],
                rows,
            )
        )
    if one.status in (Upload.CHECKED, Upload.UNSIGNED):
        blocks += one.shown_changes()
    if not statuses:
        return [*blocks, *one.shown_rows()]
    return [*blocks, *_outcomes(ctx, one, statuses)]


def _outcomes(ctx: PageContext, one: Upload, statuses: dict[str, int]) -> list[Block]:
    def link(text: object, **query: object) -> Link:
        return Link(text, "upload", one.pk, {name: str(v) for name, v in query.items() if v})

    query = ctx.request.GET
    status = query["status"] if query.get("status") in statuses else ""
    figures = [(label_for(name), link(count, status=name)) for name, count in statuses.items()]
    page = Paginator(row_outcomes.rows_of(one, status), ROWS_ON_A_PAGE).get_page(query.get("page"))
    title = msg(
        "Rows {first} to {last} of {count}",
        first=page.start_index(),
        last=page.end_index(),
        count=page.paginator.count,
    )
    if query.get("format") in ("pdf", "xlsx"):
        title, found = msg("Rows"), list(row_outcomes.all_outcomes(one, status))
    else:
        found = row_outcomes.with_pending_reasons(one, list(page))
    rows = [(line, row.link, row.described, Badge(row.status), why) for line, row, why in found]
    columns = [_("Line"), _("Reference"), _("Details"), _("Status"), _("Waiting for")]
    turns = [
        *(
            [link(_("Previous"), status=status, page=page.number - 1)]
            if page.has_previous()
            else []
        ),
        *([link(_("Next"), status=status, page=page.number + 1)] if page.has_next() else []),
        *([link(_("All rows"))] if status else []),
    ]
    return [Figures(figures), Table(title, columns, rows), *([Buttons(turns)] if turns else [])]


def upload_file(ctx: PageContext, number: int) -> HttpResponseBase:
    one = get_object_or_404(Upload.seen_by(ctx.actor), pk=number)
    if "result" in ctx.request.GET:
        return table_download(f"{one.name}.result", "csv", *row_outcomes.result_file(one))
    if not one.file.storage.exists(one.file.name or ""):  # Backups of 0.1 have no files.
        raise Http404
    return FileResponse(
        one.file.open("rb"),
        as_attachment=True,
        filename=one.name,
        content_type="application/octet-stream",
    )


def mt_file(ctx: PageContext, number: int) -> HttpResponse:
    one = get_object_or_404(Dispatch.seen_by(ctx.actor), pk=number)
    return download(one.text.encode(), str(one), "text/plain")
