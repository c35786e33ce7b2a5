"""A request's own page: its status, history, documents, and the actions open to this user."""

from collections.abc import Iterable
from datetime import datetime

from django.http import Http404, HttpResponse
from django.shortcuts import get_object_or_404
from django.utils.translation import gettext_lazy as _

from core import site
from core.actors import CSD
from core.acts import Act
from core.models import AuditRecord
from core.phrases import Words, cited, say, word
from core.refusals import Refusal
from core.sheets import Badge, Block, Facts, Note, Sheet, Table
from depository.models import Request
from depository.requests import actions, attachments
from depository.requests.kinds import Kind, load
from pages.frame.forms import FieldsForm
from pages.frame.responses import pdf_download, show_sheet
from pages.frame.visit import Visit
from pages.subjects import documents
from pages.subjects.reviews import is_reviewed

NOT_PEOPLE = {"Timetable": _("Timetable"), "Applicant": _("Applicant"), "Replay": _("Replay")}


def request_page(visit: Visit, number: int) -> HttpResponse:
    request = _visible(visit, number)
    act, row = visit.act, request.request
    offered = [
        (one, one.deadline(request, act), is_reviewed(act, request, one))
        for one in actions.open_to(act, request)
    ]
    may_attach = row.is_open and visit.actor.may_write
    return show_sheet(
        visit,
        sheet(act, request),
        "pages/request.html",
        row=row,
        offered=offered,
        documents=attachments.open_to(visit.actor, request).items() if may_attach else [],
    )


def sheet(act: Act, request: Kind) -> Sheet:
    row = request.request
    standing: list[tuple[Words, object]] = [
        (_("Status"), Badge(row.status)),
        (_("Form"), str(cited(request.form_code))),
        (_("Sent by"), row.sender),
        (_("Received"), row.received_at),
        (_("Waiting for"), row.waiting_on),
        (_("Due"), row.due_at if row.waiting_on else None),
    ]
    is_awaited = act.actor.party in row.waiting_on
    blocks = [
        Facts("", [(label, value) for label, value in standing if value]),
        *_left_by_a_removed_user(act, row),
        *(Note(text, warning=True) for text in (request.unusual(act) if is_awaited else ())),
        *_awaiting_signature(act, request),
        *request.explain(act),
        Facts(_("Details"), request.facts()),
        *documents.table(act.actor, request),
        history(act, row.subject),
    ]
    return Sheet(f"{request.title} {row.reference}", blocks)


def history(act: Act, subject: str, implied: Iterable[tuple[datetime, Words]] = ()) -> Table:
    """`implied` is what the depository does in bulk, with no audit record for each object."""
    rows: list[tuple[datetime, object, object]] = [(at, CSD, note) for at, note in implied]
    for record in AuditRecord.of_deeds().filter(subject=subject).order_by("pk"):
        if attachments.is_kept_from(act.actor, record):
            continue
        # Other organisations' people are not named.
        who = record.actor if act.actor.sees(record.party) else record.party
        named = say("{who} ({party})", who=NOT_PEOPLE.get(who, who), party=record.party)
        rows.append((record.at, who if who == record.party else named, record.note))
    rows.sort(key=lambda row: row[0])
    return Table(
        _("History"), [_("Time"), _("By"), _("What happened")], rows, _("Nothing has changed it.")
    )


def act_on(visit: Visit, number: int, name: str) -> HttpResponse:
    request = _visible(visit, number)
    row, action = request.request, actions.actions_of(type(request)).get(name)
    if not action:
        raise Http404
    if not visit.actor.may_write:
        raise visit.deny()
    posted = visit.request.POST
    form = FieldsForm(
        visit.actor,
        visit.act.day,
        list(action.takes.values()),
        data=posted if visit.is_post else None,
    )
    version = posted.get("version", str(row.version))
    if visit.is_post and form.is_valid():
        try:
            seen = int(version) if version.isdecimal() else -1
            row = actions.take(visit.actor, site.now(), row.pk, name, form.texts(), seen)
        except Refusal as refusal:
            if not action.takes or version != str(row.version):
                visit.complain(refusal)
                return visit.go(row.link)
            form.refuse(refusal)
        else:
            if visit.actor.party in row.unsigned:
                return visit.go(row.link, say("A second person must countersign it."))
            return visit.go(
                row.link,
                say(
                    "Done. {reference} is {status}.",
                    reference=row.reference,
                    status=word(row.status),
                ),
            )
    title = f"{action.label}: {row.reference}"
    return visit.page(
        "pages/form.html",
        title,
        form=form,
        guidance=row.described,
        version=version,
        button=action.label,
        back=row.link,
    )


def report(visit: Visit, number: int) -> HttpResponse:
    if not (document := _visible(visit, number).report(visit.act)):
        raise Http404
    return pdf_download(visit, document)


def _visible(visit: Visit, number: int) -> Kind:
    return load(get_object_or_404(Request.seen_by(visit.actor), pk=number))


def _left_by_a_removed_user(act: Act, row: Request) -> list[Block]:
    warning = actions.signer_warning(act, row)
    return [Note(warning, warning=True)] if warning else []


def _awaiting_signature(act: Act, request: Kind) -> list[Block]:
    if act.actor.party not in request.request.unsigned:
        return []
    step = actions.waiting_step(request, act.actor.party)
    text = step or say("A second person must countersign it.")
    try:
        return [Note(text), *actions.working(act, request, actions.COUNTERSIGN, {})]
    except Refusal as refusal:
        return [Note(str(refusal), warning=True)]
