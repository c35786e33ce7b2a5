"""Views to list, attach and download the documents of a request."""

from django.http import Http404, HttpResponse
from django.shortcuts import get_object_or_404
from django.utils.translation import gettext_lazy as _

from core import site
from core.actors import Actor
from core.documents import Badge, Block, Link, Named, Table
from core.refusals import Refusal
from depository.models import Attachment, Request
from depository.requests import attachments
from depository.requests.kinds import Kind
from depository.requests.loading import load
from web.common.page_context import PageContext
from web.common.responses import download


def attachments_table(actor: Actor, request: Kind) -> list[Block]:
    labels = attachments.labels(request)
    rows: list[tuple[object, ...]] = [
        (
            labels.get(one.document, labels[attachments.OTHER]),
            Link(one.name, "attachment", one.pk),
            Named.of("participant", one.party),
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


def attach(ctx: PageContext, number: int) -> HttpResponse:
    row = get_object_or_404(Request.seen_by(ctx.actor), pk=number)
    if not ctx.is_post or not (file := ctx.request.FILES.get("file")):
        ctx.show_error(_("Choose a file."))
        return ctx.redirect(row.link)
    content = file.read(attachments.MAX_BYTES + 1)
    document = attachments.AttachedFile(
        ctx.request.POST.get("document", ""), file.name or "", content
    )
    try:
        attachments.attach(ctx.actor, site.now(), row.pk, document)
    except Refusal as refusal:
        ctx.show_error(refusal)
    return ctx.redirect(row.link)


def attachment(ctx: PageContext, number: int) -> HttpResponse:
    found = get_object_or_404(Attachment, pk=number, request__in=Request.seen_by(ctx.actor))
    if not ctx.actor.sees(*attachments.audience(load(found.request), found)):
        raise Http404
    return download(bytes(found.content), found.name)


def _readers(request: Kind, attached: Attachment) -> object:
    """Who can see an attachment.

    A shared one names nobody, so holders stay unknown to each other.
    """
    if attached.document == attachments.SHARED:
        return _("All parties")
    return ", ".join(sorted(attachments.audience(request, attached)))
