"""A file's rows, as batches: load what they need, take each in memory, and write once.

Each row still goes through `intake.receive`, so the result is what one by one would have given.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from functools import partial
from itertools import islice

from core import batch, effects, sandbox
from core.actors import TIMETABLE, Actor
from core.acts import Act, operation, reference_subject
from core.effects import Replaced, Requested
from core.phrases import say
from core.refusals import Refusal, Unknown
from depository import allowance
from depository.fields import Lookup
from depository.models import Account, Participant, Product
from depository.requests import intake, references, rights, standing_data
from depository.requests.bulk import BulkKind
from depository.requests.debits import rightful
from depository.requests.kinds import Kind
from depository.requests.outcomes import Observer, Outcome, signed_values
from depository.requests.parts import Tally, Turns, take_in_parts
from depository.requests.reading import Row, read_rows
from depository.requests.watches import BULK_ROWS_SHOWN, Watch
from ledger import reservations
from ledger.mandates import mandated

MOST_REQUESTS, MOST_BULK_ROWS = 2000, 50_000

# In a replay each row has a sender of its own. It is given the request, if that could be read.
SenderOf = Callable[[Row, Kind | None], Actor]


def submit_rows(
    sender: Actor | SenderOf,
    kind: type[Kind],
    columns: Sequence[str],
    rows: Sequence[Row],
    advance: Callable[[int], object] = bool,
    watch: Watch | None = None,
    turns: Turns | None = None,
    part_of: int | None = None,
) -> Tally:
    """Take the good rows, and report the others. `advance` hears of progress."""
    sender_of = (lambda _row, _request: sender) if isinstance(sender, Actor) else sender
    watch = watch or Watch()
    if issubclass(kind, BulkKind):
        take = partial(_take_bulk, sender_of, kind, columns, watch)
        return take_in_parts(rows, take, MOST_BULK_ROWS, advance, turns)
    take = partial(_take_requests, sender_of, kind, columns, watch, part_of)
    with allowance.in_a_files_dry_run() if sandbox.current() else nullcontext():
        if (shared := batch.current()) and shared.sandbox:
            # A dry run loads all that it needs before the first row, and so has nothing to write.
            return take(rows, advance)
        return take_in_parts(rows, take, MOST_REQUESTS, advance, turns)


def _take_requests(
    sender_of: SenderOf,
    kind: type[Kind],
    columns: Sequence[str],
    watch: Watch,
    part_of: int | None,
    rows: Sequence[Row],
    advance: Callable[[int], object] = bool,
) -> Tally:
    shared, tally, done, ahead = batch.required(), Tally(), 0, len(rows)
    while window := rows[done : done + ahead]:
        requests = _read(kind, columns, window)
        began, changes, resets = done, shared.changes, shared.resets
        for row, request in zip(window, requests, strict=True):
            # What was read ahead is stale after a plain write, and then less is read at a time.
            if shared.resets != resets or (
                shared.changes != changes and _may_exist_now(kind, request)
            ):
                break
            if isinstance(request, Kind):
                request.part_of = part_of
            try:
                actor = sender_of(row, None if isinstance(request, Refusal) else request)
                subject = reference_subject(row.cells[columns.index("reference")])
                tally.count(is_new=_take_one(actor, kind, subject, row, request, watch))
            except Refusal as refusal:
                tally.refused.append((row, refusal.with_traceback(None)))
            done += 1
            advance(1)
        ahead = 2 * (done - began)
    return tally


def _read(kind: type[Kind], columns: Sequence[str], rows: Sequence[Row]) -> list[Kind | Refusal]:
    requests = read_rows(kind, columns, rows)
    if good := [one for one in requests if isinstance(one, Kind)]:
        references.prefetch(one.reference for one in good)
        kind.prefetch(Act.of(TIMETABLE, rows[0].at), good)
    return requests


def _may_exist_now(kind: type[Kind], request: Kind | Refusal) -> bool:
    """Whether it names something unknown that an earlier row could have made in memory."""
    return isinstance(request, Unknown) and any(
        isinstance(field, Lookup)
        and field.column == request.field
        and field.model not in (Account, Participant, Product)
        for field in kind.inputs
    )


def _take_one(
    actor: Actor, kind: type[Kind], subject: str, row: Row, request: Kind | Refusal, watch: Watch
) -> bool:
    with operation(actor, row.at, f"submit {kind.name}", subject) as act:
        if isinstance(request, Refusal):
            raise request
        request.at = act.at
        watch.before_row(request)
        is_new = not intake.receive(act, request, observer=watch.of_line(row.line)).is_repeat
    if is_new:
        watch.note(row.line, request)
    return is_new


def _take_bulk(
    sender_of: SenderOf,
    kind: type[BulkKind],
    columns: Sequence[str],
    watch: Watch,
    rows: Sequence[Row],
) -> Tally:
    """These rows become no requests, so one operation vets them all, and books them together."""
    tally, fresh, positions = Tally(), [], set()
    with operation(sender_of(rows[0], None), rows[-1].at, f"submit {kind.name}") as act:
        participant = rights.require_sender(act, kind)
        if (reached := batch.required().reached) and rows[0].at < reached:
            rows = [row._replace(at=max(row.at, reached)) for row in rows]
        requests = read_rows(kind, columns, rows)
        good = [one for one in requests if isinstance(one, BulkKind)]
        reservations.require_all_unreserved(
            key for one in good for key in one.keys(act.actor.party)
        )
        survey = kind.survey(act, good)
        for row, request in zip(rows, requests, strict=True):
            if isinstance(request, Refusal):
                tally.refused.append((row, request))
                continue
            try:
                rights.require_owner(participant, request)
                watch.before_row(request)
                if is_new := request.vet(act, survey):
                    positions.update(rightful(act, request, request.debits(act)))
                    watch.note_bulk(act, row.line, request)
                    if kind.signed_for_its_effects and (observer := watch.of_line(row.line)):
                        _book_alone(act, request, observer)
                    else:
                        fresh.append(request)
                tally.count(is_new=is_new)
            except Refusal as refusal:
                tally.refused.append((row, refusal.with_traceback(None)))
        if fresh:
            batch.required().changes += 1
            effects.report(_replaced_by(act, fresh))
            with mandated(act, *positions):
                kind.book(act, fresh)
            effects.report(
                Requested(kind.name, *move[:4]) for one in fresh for move in one.movements(act)
            )
        act.record(
            kind.name,
            say("{taken} taken, {refused} refused", taken=tally.taken, refused=len(tally.refused)),
        )
    return tally


def _replaced_by(act: Act, rows: Sequence[BulkKind]) -> Iterator[Replaced]:
    """They are booked together, so of the rows that quote one thing only the last will stand."""
    standing = {quoted[0] if (quoted := row.quoted()) else row: row for row in rows}
    for row in islice(standing.values(), BULK_ROWS_SHOWN + 1):  # The extra one shows a cut.
        yield from standing_data.replacements(act, row)


def _book_alone(outer: Act, request: BulkKind, observer: Observer) -> None:
    """So that its signers are held to what this row does, and a refusal undoes it alone."""
    with operation(outer.actor, outer.at, outer.name) as act:
        batch.required().changes += 1
        effects.report(standing_data.replacements(act, request))
        with effects.collected() as found:
            request.book(act, [request])
        heard = [one for some, _are_direct in found.heard for one in some]
        digest = effects.digest(signed_values(act.actor, heard))
        observer(Outcome("", request.to_sign(), digest, [], found.direct))
