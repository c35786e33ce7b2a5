"""Documents that go with a request."""

from datetime import datetime
from pathlib import PureWindowsPath
from typing import NamedTuple

from core.actors import Actor
from core.acts import Act, operation
from core.phrases import say
from core.refusals import Invalid, NotAllowed, Unknown
from depository.models import Attachment, Request
from depository.requests import rights
from depository.requests.kinds import Kind, load

MAX_MEGABYTES = 10
MAX_BYTES = MAX_MEGABYTES * 1024 * 1024
MAX_PER_REQUEST = 30
OTHER = "other"


class Document(NamedTuple):
    kind: str
    name: str
    content: bytes


def attach(actor: Actor, at: datetime, request_id: int, document: Document) -> None:
    with operation(actor, at, "attach", f"request:{request_id}") as act:
        row = Request.seen_by(actor).filter(pk=request_id).first()
        if not row:
            raise Unknown("There is no such request.")
        rights.require_signer(act)
        if not row.is_open:
            raise NotAllowed("This request has ended, and takes no more documents.")
        request = load(row)
        store(act, request, document)
        request.save(act)


def store(act: Act, request: Kind, document: Document) -> None:
    if document.kind != OTHER and document.kind not in request.documents:
        raise Invalid("This request takes no such document.", field="document")
    if not 0 < len(document.content) <= MAX_BYTES:
        raise Invalid(
            "A document must not be empty or larger than {limit} MB.",
            field=document.kind,
            limit=MAX_MEGABYTES,
        )
    if request.request.attachments.count() >= MAX_PER_REQUEST:
        raise NotAllowed("A request takes at most {limit} documents.", limit=MAX_PER_REQUEST)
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
    act.record(request.request.subject, say("Attached {name}", name=name))
