"""Receiving requests, and starting them. batches.py brings the rows of a file here."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from functools import partial
from itertools import count
from typing import NamedTuple, TypeVar

from core import batch
from core.actors import CSD, Actor
from core.acts import Act, operation, reference_subject, rolled_back
from core.database import new_row
from core.phrases import say
from depository import quotas
from depository.models import Participant, Request
from depository.requests import references, rights, standing_data
from depository.requests.attachments import Document, is_stored, store
from depository.requests.debits import debiting, rightful
from depository.requests.kinds import UNSIGNED, Kind, load
from depository.requests.outcomes import Observer, Outcome, outcome_of
from depository.requests.reading import read_request
from depository.requests.references import new_reference
from ledger import reservations

K = TypeVar("K", bound=Kind)


class Receipt(NamedTuple):
    request: Request
    is_repeat: bool


def submit(
    actor: Actor,
    at: datetime,
    kind: type[Kind],
    texts: Mapping[str, str],
    documents: Sequence[Document] = (),
    observer: Observer | None = None,
) -> Receipt:
    texts = _with_reference(kind, texts)
    subject = reference_subject(texts.get("reference", ""))
    with operation(actor, at, f"submit {kind.name}", subject) as act:
        return receive(act, read_request(kind, act.at, texts), documents, observer)


def receive(
    act: Act, request: Kind, documents: Sequence[Document] = (), observer: Observer | None = None
) -> Receipt:
    digest = request.digest()
    if earlier := _repeated(act, request, digest):
        if not all(is_stored(act, earlier, document) for document in documents):
            raise request.reference_reused()
        return Receipt(earlier, is_repeat=True)
    if reservations.are_any():
        reservations.require_unreserved(reservations.subject(act.actor.party, request.reference))
    participant = _vet(act, request)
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
        _await_second_signature(act, request, participant, observer)
    elif observer:
        observer(outcome_of(act, request, partial(begin, act, request)))
    else:
        begin(act, request)
    return Receipt(row, is_repeat=False)


def _repeated(act: Act, request: Kind, digest: str) -> Request | None:
    own = (row for row in references.bearing(request.reference) if row.sender == act.actor.party)
    if earlier := next(own, None):
        if earlier.digest != digest:
            raise request.reference_reused()
        rights.require_sender(act, type(request), needs_power=not request.ends_access(act))
    return earlier


def _await_second_signature(
    act: Act, request: Kind, participant: Participant | None, observer: Observer | None
) -> None:
    """What cannot be done is refused to its first signer, and not left for the second to find."""
    row = request.request
    row.unsigned[act.actor.party] = entry = rights.first_signature(act)
    request.tell(act, say("A colleague must countersign it."))
    with rolled_back():
        trial = load(batch.get(Request, row.pk))
        trial.request.unsigned = {}
        outcome = begin_countersigned(act.seconded(), trial, participant)
    if observer:
        observer(outcome)
    entry["digest"] = outcome.digest
    batch.save(row)


def begin_countersigned(act: Act, request: Kind, participant: Participant | None) -> Outcome:
    check_again(act, request, participant)
    return outcome_of(act, request, partial(begin, act, request))


def begin(act: Act, request: Kind) -> None:
    standing_data.require_unreserved(act, request)
    batch.required().changes += 1
    with debiting(act, request, request.debits(act)):
        request.contract = request.draw_up(act)
        request.start(act)


def _file(request: Kind, row: Request) -> None:
    request.contract = request.contract  # A new request has none in the database to look for.
    request.request = row
    references.add(row)
    batch.save(row)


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


def vetted(act: Act, kind: type[K], texts: Mapping[str, str]) -> K | None:
    """A request that has passed every check and is not yet sent, or None if it is a repeat."""
    request = read_request(kind, act.at, _with_reference(kind, texts))
    if _repeated(act, request, request.digest()):
        return None
    _vet(act, request)
    return request


def _with_reference(kind: type[Kind], texts: Mapping[str, str]) -> Mapping[str, str]:
    return texts if kind.referenced else {"reference": new_reference(), **texts}


def check_again(act: Act, request: Kind, participant: Participant | None) -> None:
    if participant and not request.while_suspended:
        participant.require_active()
    request.require_usable_objects()
    request.check(act)


def _vet(act: Act, request: Kind) -> Participant | None:
    participant = rights.require_sender(
        act, type(request), needs_power=not request.ends_access(act)
    )
    rights.require_owner(participant, request)
    check_again(act, request, participant)
    rightful(act, request, request.debits(act))
    if participant and request.takes_room(act):
        quotas.require_room(act, request.name)
    return participant
