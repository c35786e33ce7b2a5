"""A request's documents: their table, attaching one, and downloading one."""

from django.http import Http404, HttpResponse
from django.shortcuts import get_object_or_404
from django.utils.translation import gettext_lazy as _

from core import site
from core.actors import Actor
from core.refusals import Refusal
from core.sheets import Badge, Block, Link, Table
from depository.models import Attachment, Request
from depository.requests import attachments
from depository.requests.kinds import Kind, load
from pages.frame.responses import download
from pages.frame.visit import Visit


def table(actor: Actor, request: Kind) -> list[Block]:
    labels = attachments.labels(request)
    rows: list[tuple[object, ...]] = [
        (
            labels.get(one.document, labels[attachments.OTHER]),
            Link(one.name, "attachment", one.pk),
            one.party,
            _readers(request, one),
            one.at,
        )
        for one in attachments.seen_by(actor, request)
    ]
    if request.request.waiting_on and (needed := request.needed_documents()):
        attached = set(request.request.attachments.values_list("document", flat=True))
        missing = [name for name in needed if name not in attached]
        rows += [(labels[name], Badge("missing"), "", "", "") for name in missing]
    columns = [_("Document"), _("File"), _("By"), _("Seen by"), _("Time")]
    return [Table(_("Documents"), columns, rows)] if rows else []


def attach(visit: Visit, number: int) -> HttpResponse:
    row = get_object_or_404(Request.seen_by(visit.actor), pk=number)
    if not visit.is_post or not (file := visit.request.FILES.get("file")):
        visit.complain(_("Choose a file."))
        return visit.go(row.link)
    content = file.read(attachments.MAX_BYTES + 1)
    document = attachments.Document(
        visit.request.POST.get("document", ""), file.name or "", content
    )
    try:
        attachments.attach(visit.actor, site.now(), row.pk, document)
    except Refusal as refusal:
        visit.complain(refusal)
    return visit.go(row.link)


def attachment(visit: Visit, number: int) -> HttpResponse:
    found = get_object_or_404(Attachment, pk=number, request__in=Request.seen_by(visit.actor))
    if not visit.actor.sees(*attachments.audience(load(found.request), found)):
        raise Http404
    return download(bytes(found.content), found.name)


def _readers(request: Kind, attached: Attachment) -> object:
    """A dividend's holders are not named to each other."""
    if attached.document == attachments.SHARED:
        return _("All parties")
    return ", ".join(sorted(attachments.audience(request, attached)))
