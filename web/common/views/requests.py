"""A request's detail page, with its status, history and documents, and the forms of its actions."""

from collections.abc import Iterable
from datetime import datetime

from django.http import Http404, HttpResponse
from django.shortcuts import get_object_or_404
from django.utils.translation import gettext_lazy as _

from core import site
from core.actors import CSD
from core.acts import Act
from core.documents import Block, Document, Facts, Named, Note, Table
from core.messages import Translatable, cite_rule, label_for, msg
from core.models import AuditRecord
from core.refusals import Refusal
from depository.models import Request
from depository.requests import actions, attachments
from depository.requests.kinds import Kind
from depository.requests.loading import load
from web.common.forms import FieldsForm
from web.common.names import as_named
from web.common.operation_names import SYSTEM_ACTORS
from web.common.page_context import PageContext
from web.common.responses import pdf_download, render_document
from web.common.stages.requests import request_steps
from web.common.tables.activity import request_badge
from web.common.views import corporate_actions, request_documents
from web.common.views.reviews import needs_review


def request_page(ctx: PageContext, number: int) -> HttpResponse:
    readable = Request.seen_by(ctx.actor) | corporate_actions.announced()
    request = load(get_object_or_404(readable, pk=number))
    act, row = ctx.act, request.request
    offered = [
        (one, one.deadline(request, act), needs_review(act, request, one))
        for one in actions.available_actions(act, request)
    ]
    may_attach = row.is_open and ctx.actor.may_write and row.is_seen_by(ctx.actor)
    return render_document(
        ctx,
        request_document(act, request),
        "pages/request.html",
        row=row,
        offered=offered,
        documents=attachments.attachable_documents(ctx.actor, request).items()
        if may_attach
        else [],
    )


def request_document(act: Act, request: Kind) -> Document:
    row = request.request
    standing: list[tuple[Translatable, object]] = [
        (_("Status"), request_badge(row)),
        *([(_("Form"), cite_rule(request.form_code))] if request.form_code else []),
    ]
    details = [(label, as_named(value)) for label, value in request.facts()]
    is_awaited = act.actor.party in row.waiting_on
    blocks = [
        request_steps(act, request),
        *_left_by_a_removed_user(act, row),
        *(Note(text, warning=True) for text in (request.anomalies(act) if is_awaited else ())),
        *_awaiting_signature(act, request),
        *request.explain(act),
        *corporate_actions.expected_by_account(act, request),
        Facts(_("Details"), [*standing, *details]),
        *request_documents.attachments_table(act.actor, request),
        history_table(act, row.subject),
    ]
    return Document(f"{request.title} {row.reference}", blocks)


def history_table(
    act: Act, subject: str, implied: Iterable[tuple[datetime, Translatable]] = ()
) -> Table:
    """A subject's audit trail. `implied` adds bulk events, which have no record for each object."""
    rows: list[tuple[datetime, object, object]] = [
        (at, Named.of("participant", CSD), note) for at, note in implied
    ]
    for record in AuditRecord.trusted().filter(subject=subject).order_by("pk"):
        if attachments.is_hidden_from(act.actor, record):
            continue
        # Other organisations' users are not named.
        who = record.actor if act.actor.sees(record.party) else record.party
        named = msg("{who} ({party})", who=SYSTEM_ACTORS.get(who, who), party=record.party)
        by = Named.of("participant", who) if who == record.party else named
        rows.append((record.at, by, record.note))
    rows.sort(key=lambda row: row[0])
    return Table(_("History"), [_("Time"), _("By"), _("What happened")], rows, _("No changes yet."))


def action_page(ctx: PageContext, number: int, name: str) -> HttpResponse:
    request = _visible(ctx, number)
    row, action = request.request, actions.actions_of(type(request)).get(name)
    if not action:
        raise Http404
    if not ctx.actor.may_write:
        raise ctx.deny()
    posted = ctx.request.POST
    form = FieldsForm(
        ctx.actor,
        ctx.act.day,
        list(action.takes.values()),
        data=posted if ctx.is_post else None,
    )
    version = posted.get("version", str(row.version))
    if ctx.is_post and form.is_valid():
        try:
            seen = int(version) if version.isdecimal() else -1
            row = actions.perform_action(ctx.actor, site.now(), row.pk, name, form.texts(), seen)
        except Refusal as refusal:
            if not action.takes or version != str(row.version):
                ctx.show_error(refusal)
                return ctx.redirect(row.link)
            form.refuse(refusal)
        else:
            if ctx.actor.party in row.unsigned:
                return ctx.redirect(row.link, msg("A second person must countersign it."))
            return ctx.redirect(
                row.link,
                msg(
                    "Done. {reference} is {status}.",
                    reference=row.reference,
                    status=label_for(request.shown_status(row.status)),
                ),
            )
    title = f"{action.label}: {row.reference}"
    return ctx.page(
        "pages/form.html",
        title,
        form=form,
        guidance=row.described,
        version=version,
        button=action.label,
        back=row.link,
    )


def report(ctx: PageContext, number: int) -> HttpResponse:
    if not (document := _visible(ctx, number).report(ctx.act)):
        raise Http404
    return pdf_download(ctx, document)


def _visible(ctx: PageContext, number: int) -> Kind:
    return load(get_object_or_404(Request.seen_by(ctx.actor), pk=number))


def _left_by_a_removed_user(act: Act, row: Request) -> list[Block]:
    warning = actions.signer_warning(act, row)
    return [Note(warning, warning=True)] if warning else []


def _awaiting_signature(act: Act, request: Kind) -> list[Block]:
    if act.actor.party not in request.request.unsigned:
        return []
    step = actions.action_awaiting_signature(request, act.actor.party)
    text = step or msg("A second person must countersign it.")
    try:
        return [Note(text), *actions.preview_blocks(act, request, actions.COUNTERSIGN, {})]
    except Refusal as refusal:
        return [Note(refusal.labelled(request.labels()), warning=True)]
