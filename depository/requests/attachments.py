"""Documents attached to a request: who may attach and read them, and the limits on size."""

from datetime import datetime
from pathlib import PureWindowsPath
from typing import NamedTuple

from django.db.models import Count, Sum
from django.db.models.functions import Length
from django.utils.translation import gettext_lazy as _
from django_stubs_ext import StrOrPromise

from core.actors import CSD, Actor
from core.acts import Act, operation
from core.calendar import DAY
from core.messages import Message, msg
from core.models import AuditRecord
from core.refusals import Forbidden, Invalid, NotAllowed, Unknown
from depository.models import Attachment, Request
from depository.requests import permissions
from depository.requests.kinds import Kind
from depository.requests.loading import load

MAX_MEGABYTES = 10
MAX_BYTES = MAX_MEGABYTES * 1024 * 1024
MAX_PER_PARTY = 30
# For a participant in any 24 hours, since a document is kept for good.
MOST_IN_A_DAY, MOST_MEGABYTES_IN_A_DAY = 50_000, 2000
OTHER, SHARED = "other", "shared"
GENERAL = {OTHER: _("Another document"), SHARED: _("A document for all parties")}


class AttachedFile(NamedTuple):
    kind: str
    name: str
    content: bytes


def labels(request: Kind) -> dict[str, StrOrPromise]:
    return {**request.documents, **GENERAL}


def attachable_documents(actor: Actor, request: Kind) -> dict[str, StrOrPromise]:
    """The documents that this actor may attach."""
    row = request.request
    names = [name for name in request.documents if actor.party in (CSD, *request.parties_to(name))]
    # The parties to the depository's own request, such as a dividend's holders, must not share.
    may_share = actor.is_staff or (len(row.parties) > 1 and row.sender != CSD)
    return {name: labels(request)[name] for name in (*names, OTHER, *[SHARED] * may_share)}


def audience(request: Kind, attached: Attachment) -> set[str]:
    """The parties that may read the attachment. The depository is always one."""
    readers, participants = {CSD, attached.party}, set(request.request.parties) - {CSD}
    if attached.document in request.documents:
        return readers | set(request.parties_to(attached.document))
    is_reply = attached.party == CSD and participants == {request.request.sender}
    return readers | participants if attached.document == SHARED or is_reply else readers


def seen_by(actor: Actor, request: Kind) -> list[Attachment]:
    attached = request.request.attachments.defer("content").order_by("pk")
    return [one for one in attached if actor.sees(*audience(request, one))]


def attach(actor: Actor, at: datetime, request_id: int, document: AttachedFile) -> None:
    with operation(actor, at, "attach", f"request:{request_id}") as act:
        row = Request.seen_by(actor).filter(pk=request_id).first()
        if not row:
            raise Unknown("There is no such request.")
        permissions.require_signer(act)
        if not row.is_open:
            raise NotAllowed("This request has ended, so no more documents can be attached.")
        request = load(row)
        store(act, request, document)
        request.save(act)


def store(act: Act, request: Kind, document: AttachedFile) -> None:
    if document.kind not in attachable_documents(act.actor, request):
        if document.kind in request.documents:
            raise Forbidden("Another party provides this document.", field="document")
        raise Invalid("That document does not belong to this request.", field="document")
    if not 0 < len(document.content) <= MAX_BYTES:
        raise Invalid(
            "A document must not be empty or larger than {limit} MB.",
            field=document.kind,
            limit=MAX_MEGABYTES,
        )
    own = request.request.attachments.filter(party=act.actor.party)
    sorts = list(own.values_list("document", flat=True))
    is_first_of_its_sort = document.kind in request.documents and document.kind not in sorts
    if len(sorts) >= MAX_PER_PARTY and not is_first_of_its_sort:
        raise NotAllowed(
            "A party may attach at most {limit} documents to a request.", limit=MAX_PER_PARTY
        )
    _require_room(act, len(document.content))
    name = (
        "".join(filter(str.isprintable, PureWindowsPath(document.name).name))[-200:] or "document"
    )
    Attachment.objects.create(
        request=request.request,
        document=document.kind,
        name=name,
        content=document.content,
        party=act.actor.party,
        at=act.at,
    )
    act.audit(request.request.subject, _note(name))


def is_stored(act: Act, row: Request, document: AttachedFile) -> bool:
    own = row.attachments.filter(party=act.actor.party)
    return own.filter(document=document.kind, content=document.content).exists()


def _require_room(act: Act, size: int) -> None:
    if act.actor.party == CSD:
        return
    recent = Attachment.objects.filter(party=act.actor.party, at__gt=act.at - DAY)
    used = recent.aggregate(count=Count("pk"), size=Sum(Length("content"), default=0))
    if used["count"] >= MOST_IN_A_DAY or used["size"] + size > MOST_MEGABYTES_IN_A_DAY * 1024**2:
        raise NotAllowed(
            "In 24 hours a participant may attach {count} documents or {megabytes} MB. You have "
            "reached that limit, so attach this one later.",
            count=MOST_IN_A_DAY,
            megabytes=MOST_MEGABYTES_IN_A_DAY,
        )


def is_hidden_from(actor: Actor, record: AuditRecord) -> bool:
    """A request's history would tell its other parties of a document that is not for them."""
    is_attachment = record.note is not None and record.note.template == _note("").template
    return is_attachment and not actor.sees(record.party)


def _note(name: str) -> Message:
    return msg("Attached {name}", name=name)
