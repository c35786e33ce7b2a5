"""Submits a request: checks for duplicates and rights, stores it and starts it. row_import.py
brings the rows of a file here.
"""

from collections.abc import Mapping, Sequence
from datetime import datetime
from functools import partial
from itertools import count
from typing import NamedTuple, TypeVar

from core import unit_of_work
from core.actors import CSD, Actor
from core.acts import Act, operation, reference_subject, rolled_back
from core.database import new_row
from core.messages import msg
from depository import quotas
from depository.models import Participant, PendingApproval, Request
from depository.requests import pending_approvals, permissions, references, static_data
from depository.requests.attachments import AttachedFile, is_stored, store
from depository.requests.debits import authorise_debits, authorised_debits
from depository.requests.field_input import read_request
from depository.requests.kinds import UNSIGNED, Kind
from depository.requests.loading import load
from depository.requests.outcomes import Observer, StepOutcome, run_step
from depository.requests.references import new_reference
from ledger import reservations

K = TypeVar("K", bound=Kind)


class Receipt(NamedTuple):
    request: Request
    is_duplicate: bool


def submit(
    actor: Actor,
    at: datetime,
    kind: type[Kind],
    texts: Mapping[str, str],
    documents: Sequence[AttachedFile] = (),
    observer: Observer | None = None,
) -> Receipt:
    texts = _with_reference(kind, texts)
    subject = reference_subject(texts.get("reference", ""))
    with operation(actor, at, f"submit {kind.name}", subject) as act:
        return receive(act, read_request(kind, act.at, texts), documents, observer)


def receive(
    act: Act,
    request: Kind,
    documents: Sequence[AttachedFile] = (),
    observer: Observer | None = None,
) -> Receipt:
    digest = request.digest()
    if earlier := _find_duplicate(act, request, digest):
        if not all(is_stored(act, earlier, document) for document in documents):
            raise request.reference_reused()
        return Receipt(earlier, is_duplicate=True)
    if reservations.any_held():
        reservations.require_unreserved(
            reservations.reservation_key(act.actor.party, request.reference)
        )
    participant = _check_submission(act, request)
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
    _store(request, row)
    for document in documents:
        store(act, request, document)
    takes_two = permissions.needs_countersignature(act, participant, if_staff=request.four_eyes)
    if takes_two and not request.ends_access(act):
        _await_second_signature(act, request, participant, observer)
    elif observer:
        observer(run_step(act, request, partial(begin, act, request)))
    else:
        begin(act, request)
    return Receipt(row, is_duplicate=False)


def _find_duplicate(act: Act, request: Kind, digest: str) -> Request | None:
    own = (
        row for row in references.find_requests(request.reference) if row.sender == act.actor.party
    )
    if earlier := next(own, None):
        if earlier.digest != digest:
            raise request.reference_reused()
        permissions.require_sender(act, type(request), needs_power=not request.ends_access(act))
    return earlier


def _await_second_signature(
    act: Act, request: Kind, participant: Participant | None, observer: Observer | None
) -> None:
    """Try the request now, so that its first signer, and not the second, learns that
    it would fail.
    """
    row = request.request
    request.add_note(act, msg("A colleague must countersign it."))
    approval = PendingApproval(
        party=act.actor.party,
        entered_by_id=act.actor.user_id,
        generation=permissions.signer_generation(act),
    )
    with rolled_back():
        trial = load(unit_of_work.get(Request, row.pk))
        outcome = begin_countersigned(act.countersigned(), trial, participant)
    if observer:
        observer(outcome)
    approval.digest = outcome.digest
    pending_approvals.add(row, approval)
    request.update_queue(act)
    unit_of_work.save(row)


def begin_countersigned(act: Act, request: Kind, participant: Participant | None) -> StepOutcome:
    recheck(act, request, participant)
    return run_step(act, request, partial(begin, act, request))


def begin(act: Act, request: Kind) -> None:
    static_data.require_unreserved(act, request)
    unit_of_work.require_current().changes += 1
    with authorised_debits(act, request, request.debits(act)):
        request.record = request.build_record(act)
        request.start(act)


def _store(request: Kind, row: Request) -> None:
    # Caches None, since a new request has no record in the database to look for.
    request.record = request.record
    request.request = row
    references.add(row)
    unit_of_work.save(row)


def originate(act: Act, kind: type[Kind], stem: str, **values: object) -> None:
    """Open a request in the depository's own name, as part of another operation."""
    request = kind()
    vars(request).update(values)
    originate_as(act, request, new_reference(stem[:50]))


def originate_as(act: Act, request: Kind, reference: str) -> None:
    """Like `originate`, with a reference that a replay can name.

    If it is in use, a number is added.
    """
    names = (reference[:60] + (f"~{number}" if number > 1 else "") for number in count(1))
    request.reference = next(name for name in names if not references.find_requests(name))
    request.at = act.at
    _store(
        request,
        Request(kind=request.name, sender=CSD, reference=request.reference, received_at=act.at),
    )
    begin(act, request)


def validate_submission(act: Act, kind: type[K], texts: Mapping[str, str]) -> K | None:
    """A request that has passed every check and is not yet sent, or None if it is a duplicate."""
    request = read_request(kind, act.at, _with_reference(kind, texts))
    if _find_duplicate(act, request, request.digest()):
        return None
    _check_submission(act, request)
    return request


def _with_reference(kind: type[Kind], texts: Mapping[str, str]) -> Mapping[str, str]:
    return texts if kind.has_reference else {"reference": new_reference(), **texts}


def recheck(act: Act, request: Kind, participant: Participant | None) -> None:
    if participant and not request.allowed_while_suspended:
        participant.require_active()
    request.require_usable_objects()
    request.check(act)


def _check_submission(act: Act, request: Kind) -> Participant | None:
    participant = permissions.require_sender(
        act, type(request), needs_power=not request.ends_access(act)
    )
    permissions.require_owner(participant, request)
    recheck(act, request, participant)
    authorise_debits(act, request, request.debits(act))
    if participant and request.counts_towards_quota(act):
        quotas.require_within_quota(act, request.name)
    return participant
