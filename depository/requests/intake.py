"""Receiving requests, and starting them. batches.py brings the rows of a file here."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from itertools import count
from typing import NamedTuple

from core import batch
from core.actors import CSD, Actor
from core.acts import Act, operation
from core.database import new_row
from core.fields import quotable
from core.phrases import say
from core.sheets import Block
from depository.models import Participant, Request
from depository.requests import references, rights
from depository.requests.attachments import Document, store
from depository.requests.debits import debiting, rightful
from depository.requests.kinds import COMPLETED, UNSIGNED, Kind
from depository.requests.reading import read_request
from depository.requests.references import new_reference
from depository.requests.witness import Shown, Witness, outlook


class Receipt(NamedTuple):
    request: Request
    is_repeat: bool


def submit(
    actor: Actor,
    at: datetime,
    kind: type[Kind],
    texts: Mapping[str, str],
    documents: Sequence[Document] = (),
    witness: Witness | None = None,
) -> Receipt:
    if not kind.referenced:
        texts = {"reference": new_reference(), **texts}
    with operation(actor, at, f"submit {kind.name}", quotable(texts.get("reference", ""))) as act:
        return receive(act, read_request(kind, act.at, texts), documents, witness)


def receive(
    act: Act, request: Kind, documents: Sequence[Document] = (), witness: Witness | None = None
) -> Receipt:
    digest = request.digest()
    own = (row for row in references.bearing(request.reference) if row.sender == act.actor.party)
    if earlier := next(own, None):
        if earlier.digest != digest:
            raise request.reference_reused()
        rights.require_sender(act, type(request))
        return Receipt(earlier, is_repeat=True)

    participant = _vet(act, request)
    if witness:
        witness(Shown(request.reference, request.to_sign(), outlook(request.signed_for(act))))
    row = new_row(
        Request,
        kind=request.name,
        sender=act.actor.party,
        reference=request.reference,
        digest=digest,
        status=UNSIGNED,
        received_at=act.at,
        entered_by_id=act.actor.user_id,
        part_of_id=request.part_of,
    )
    _file(request, row)
    for document in documents:
        store(act, request, document)
    takes_two = rights.needs_second(act, participant, if_staff=request.four_eyes)
    if takes_two and not request.ends_access(act):
        row.unsigned[act.actor.party] = {
            **rights.first_signature(act),
            "shown": outlook(request.foresee(act)),
        }
        request.tell(act, say("A colleague must countersign it."))
    else:
        begin(act, request)
    return Receipt(row, is_repeat=False)


def begin(act: Act, request: Kind) -> None:
    batch.required().changes += 1
    with (
        debiting(act, request, request.debits(act)),
        batch.as_far_as_memory_goes(lambda: request.move(act, COMPLETED)),
    ):
        request.contract = request.draw_up(act)
        request.start(act)


def _file(request: Kind, row: Request) -> None:
    request.contract = request.contract  # A new request has none in the database to look for.
    request.request = row
    batch.save(row)
    references.add(row)


def originate(act: Act, kind: type[Kind], stem: str, **values: object) -> None:
    """Open a request in the depository's own name, as part of another operation."""
    request = kind()
    vars(request).update(values)
    originate_as(act, request, new_reference(stem[:50]))


def originate_as(act: Act, request: Kind, reference: str) -> None:
    """Under a reference that a replay can name. If that is in use, a number is added."""
    names = (reference[:60] + (f"~{number}" if number > 1 else "") for number in count(1))
    request.reference = next(name for name in names if not references.bearing(name))
    request.at = act.at
    _file(
        request,
        Request(kind=request.name, sender=CSD, reference=request.reference, received_at=act.at),
    )
    begin(act, request)


def foresee(actor: Actor, at: datetime, kind: type[Kind], texts: Mapping[str, str]) -> list[Block]:
    """Every check that `submit` makes, and what would follow. It takes no lock."""
    act = Act.of(actor, at)
    request = read_request(kind, act.at, texts)
    _vet(act, request)
    return list(request.foresee(act))


def check_again(act: Act, request: Kind, participant: Participant | None) -> None:
    if participant and not request.while_suspended:
        participant.require_active()
    request.require_usable_objects()
    request.check(act)


def _vet(act: Act, request: Kind) -> Participant | None:
    participant = rights.require_sender(act, type(request))
    rights.require_owner(participant, request)
    check_again(act, request, participant)
    rightful(act, request, request.debits(act))
    return participant
