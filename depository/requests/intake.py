"""Receiving requests, one at a time or by the file."""

import secrets
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

from core import batch
from core.actors import CSD, Actor
from core.acts import Act, operation
from core.fields import quotable
from core.phrases import say
from core.refusals import Refusal
from core.sheets import Block
from depository.models import Participant, Request
from depository.requests import rights
from depository.requests.attachments import Document, store
from depository.requests.debits import debiting, rightful
from depository.requests.kinds import UNSIGNED, BulkKind, Kind
from depository.requests.reading import Row, fields_of, read_request, read_rows
from depository.requests.witness import Preview, Shown, Witness, outlook
from ledger.mandates import mandated

CHUNK_ROWS = 50_000


class Receipt(NamedTuple):
    request: Request
    is_repeat: bool


class Tally:
    def __init__(self) -> None:
        self.taken = self.repeats = 0
        self.refused: list[tuple[Row, Refusal]] = []


def new_reference(prefix: str = "Q") -> str:
    return f"{prefix}-{secrets.token_hex(4).upper()}"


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
    same_reference = Request.objects.filter(sender=act.actor.party, reference=request.reference)
    if earlier := same_reference.first():
        if earlier.digest != digest:
            raise request.reference_reused()
        rights.require_sender(act, type(request))
        return Receipt(earlier, is_repeat=True)

    participant = _vet(act, request)
    if witness:
        witness(Shown(request.reference, request.to_sign(), outlook(request.foresee(act))))
    row = Request(
        kind=request.name,
        sender=act.actor.party,
        reference=request.reference,
        digest=digest,
        status=UNSIGNED,
        received_at=act.at,
        entered_by_id=act.actor.user_id,
    )
    _file(request, row)
    for document in documents:
        store(act, request, document)
    if rights.needs_second(act, participant, if_staff=request.four_eyes):
        row.unsigned[act.actor.party] = {
            "user": act.actor.user_id,
            "shown": outlook(request.foresee(act)),
        }
        request.tell(act, say("A second person must countersign it."))
    else:
        begin(act, request)
    return Receipt(row, is_repeat=False)


def begin(act: Act, request: Kind) -> None:
    batch.required().changes += 1
    with debiting(act, request, request.debits(act)):
        request.contract = request.draw_up(act)
        request.start(act)


def _file(request: Kind, row: Request) -> None:
    request.contract = request.contract  # A new request has none in the database to look for.
    request.request = row
    batch.save(row)


def originate(act: Act, kind: type[Kind], stem: str, **values: object) -> None:
    """Open a request in the depository's own name, as part of another operation."""
    request = kind()
    vars(request).update(values, reference=new_reference(stem[:50]), at=act.at)
    _file(
        request,
        Request(kind=kind.name, sender=CSD, reference=request.reference, received_at=act.at),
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


def submit_rows(
    actor: Actor,
    kind: type[Kind],
    columns: Sequence[str],
    rows: Sequence[Row],
    advance: Callable[[int], object] = bool,
    preview: Preview | None = None,
) -> Tally:
    """Take the good rows of a file, and report the others. `advance` hears of progress."""
    tally = Tally()
    if issubclass(kind, BulkKind):
        for start in range(0, len(rows), CHUNK_ROWS):
            chunk = rows[start : start + CHUNK_ROWS]
            _submit_chunk(actor, kind, columns, chunk, tally)
            advance(len(chunk))
        return tally
    for row in rows:
        try:
            witness = preview.of_line(row.line) if preview else None
            receipt = submit(actor, row.at, kind, texts_of(kind, columns, row), witness=witness)
        except Refusal as refusal:
            tally.refused.append((row, refusal))
        else:
            tally.repeats += receipt.is_repeat
            tally.taken += not receipt.is_repeat
        advance(1)
    return tally


def texts_of(kind: type[Kind], columns: Sequence[str], row: Row) -> dict[str, str]:
    known = {field.column for field in fields_of(kind)}
    return {name: cell for name, cell in zip(columns, row.cells, strict=True) if name in known}


def _vet(act: Act, request: Kind) -> Participant | None:
    participant = rights.require_sender(act, type(request))
    rights.require_owner(participant, request)
    check_again(act, request, participant)
    rightful(act, request, request.debits(act))
    return participant


def _submit_chunk(
    actor: Actor, kind: type[BulkKind], columns: Sequence[str], rows: Sequence[Row], tally: Tally
) -> None:
    with operation(actor, rows[-1].at, f"submit {kind.name}") as act:
        participant = rights.require_sender(act, kind)
        requests = read_rows(kind, columns, rows)
        survey = kind.survey(act, [one for one in requests if isinstance(one, BulkKind)])
        fresh, positions, refused_before = [], set(), len(tally.refused)
        for row, request in zip(rows, requests, strict=True):
            if isinstance(request, Refusal):
                tally.refused.append((row, request))
                continue
            try:
                rights.require_owner(participant, request)
                if request.vet(act, survey):
                    positions.update(rightful(act, request, request.debits(act)))
                    fresh.append(request)
                else:
                    tally.repeats += 1
            except Refusal as refusal:
                tally.refused.append((row, refusal.with_traceback(None)))
        if fresh:
            with mandated(act, *positions):
                kind.book(act, fresh)
        tally.taken += len(fresh)
        refused = len(tally.refused) - refused_before
        act.record(
            kind.name, say("{taken} taken, {refused} refused", taken=len(fresh), refused=refused)
        )
