"""Imports a file's rows: load what they need, process each in memory, and write once.

Each row still goes through `submission.receive`, so the result is what one by one would have given.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from functools import partial
from itertools import islice

from core import effects, sandbox, unit_of_work
from core.actors import TIMETABLE, Actor
from core.acts import Act, operation, reference_subject
from core.effects import RequestedMovement, ValueReplaced
from core.messages import msg
from core.refusals import Refusal, Unknown
from depository.fields import Lookup
from depository.models import Account, Participant, Product
from depository.recycling import work_limit
from depository.requests import permissions, references, static_data, submission
from depository.requests.bulk import BulkKind
from depository.requests.debits import authorise_debits
from depository.requests.field_input import Row, read_rows
from depository.requests.kinds import Kind
from depository.requests.outcomes import Observer, StepOutcome, signed_values
from depository.requests.signed_previews import BULK_ROWS_SHOWN, RowObserver
from depository.requests.time_slices import ImportResult, TimeSlices, import_in_parts
from ledger import reservations
from ledger.mandates import debit_mandate

MOST_REQUESTS, MOST_BULK_ROWS = 2000, 50_000

# In a replay each row has a sender of its own. This function is given the request, if that could be
# read.
SenderOf = Callable[[Row, Kind | None], Actor]


def submit_rows(
    sender: Actor | SenderOf,
    kind: type[Kind],
    columns: Sequence[str],
    rows: Sequence[Row],
    advance: Callable[[int], object] = bool,
    watch: RowObserver | None = None,
    turns: TimeSlices | None = None,
    part_of: int | None = None,
) -> ImportResult:
    """Import the valid rows, and report the others. `advance` is called with the progress."""
    sender_of = (lambda _row, _request: sender) if isinstance(sender, Actor) else sender
    watch = watch or RowObserver()
    if issubclass(kind, BulkKind):
        take = partial(_import_bulk, sender_of, kind, columns, watch)
        return import_in_parts(rows, take, MOST_BULK_ROWS, advance, turns)
    take = partial(_import_requests, sender_of, kind, columns, watch, part_of)
    with work_limit.file_dry_run() if sandbox.current() else nullcontext():
        if (shared := unit_of_work.current()) and shared.sandbox:
            # A dry run loads all that it needs before the first row, and so has nothing to write.
            return take(rows, advance)
        return import_in_parts(rows, take, MOST_REQUESTS, advance, turns)


def _import_requests(
    sender_of: SenderOf,
    kind: type[Kind],
    columns: Sequence[str],
    watch: RowObserver,
    part_of: int | None,
    rows: Sequence[Row],
    advance: Callable[[int], object] = bool,
) -> ImportResult:
    shared, result, done, ahead = unit_of_work.require_current(), ImportResult(), 0, len(rows)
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
                result.count(is_new=_import_row(actor, kind, subject, row, request, watch))
            except Refusal as refusal:
                result.refused.append((row, refusal.with_traceback(None)))
            done += 1
            advance(1)
        ahead = 2 * (done - began)
    return result


def _read(kind: type[Kind], columns: Sequence[str], rows: Sequence[Row]) -> list[Kind | Refusal]:
    requests = read_rows(kind, columns, rows)
    if good := [one for one in requests if isinstance(one, Kind)]:
        references.prefetch(one.reference for one in good)
        kind.prefetch(Act.of(TIMETABLE, rows[0].at), good)
    return requests


def _may_exist_now(kind: type[Kind], request: Kind | Refusal) -> bool:
    """Whether the row names an unknown object that an earlier row may have created in memory."""
    return isinstance(request, Unknown) and any(
        isinstance(field, Lookup)
        and field.column == request.field
        and field.model not in (Account, Participant, Product)
        for field in kind.inputs
    )


def _import_row(
    actor: Actor,
    kind: type[Kind],
    subject: str,
    row: Row,
    request: Kind | Refusal,
    watch: RowObserver,
) -> bool:
    with operation(actor, row.at, f"submit {kind.name}", subject) as act:
        if isinstance(request, Refusal):
            raise request
        request.at = act.at
        watch.before_row(request)
        is_new = not submission.receive(
            act, request, observer=watch.observer_for(row.line)
        ).is_duplicate
    if is_new:
        watch.note(row.line, request)
    return is_new


def _import_bulk(
    sender_of: SenderOf,
    kind: type[BulkKind],
    columns: Sequence[str],
    watch: RowObserver,
    rows: Sequence[Row],
) -> ImportResult:
    """Bulk rows are not stored as requests, so one operation checks and books them all."""
    result, fresh, positions = ImportResult(), [], set()
    with operation(sender_of(rows[0], None), rows[-1].at, f"submit {kind.name}") as act:
        participant = permissions.require_sender(act, kind)
        if (reached := unit_of_work.require_current().reached) and rows[0].at < reached:
            rows = [row._replace(at=max(row.at, reached)) for row in rows]
        requests = read_rows(kind, columns, rows)
        good = [one for one in requests if isinstance(one, BulkKind)]
        reservations.require_all_unreserved(
            key for one in good for key in one.keys(act.actor.party)
        )
        row_context = kind.row_context(act, good)
        # Rows that were refused after `row_context` had noted them. A copy of one is no duplicate.
        refused_late: dict[str, Refusal] = {}
        for row, request in zip(rows, requests, strict=True):
            if isinstance(request, Refusal):
                result.refused.append((row, request))
                continue
            is_new = False
            try:
                permissions.require_owner(participant, request)
                watch.before_row(request)
                if is_new := request.check_row(act, row_context):
                    positions.update(authorise_debits(act, request, request.debits(act)))
                    watch.note_bulk(act, row.line, request)
                    if kind.signs_effects and (observer := watch.observer_for(row.line)):
                        _book_alone(act, request, observer)
                    else:
                        fresh.append(request)
                elif refused_late and (keys := refused_late.keys() & request.keys(act.actor.party)):
                    raise refused_late[min(keys)]
                result.count(is_new=is_new)
            except Refusal as refusal:
                if is_new:
                    refused_late |= dict.fromkeys(request.keys(act.actor.party), refusal)
                result.refused.append((row, refusal.with_traceback(None)))
        if fresh:
            unit_of_work.require_current().changes += 1
            effects.report(_replaced_by(act, fresh))
            with debit_mandate(act, *positions):
                kind.book(act, fresh)
            effects.report(
                RequestedMovement(kind.name, *move[:4])
                for one in fresh
                for move in one.movements(act)
            )
        act.audit(
            kind.name,
            msg(
                "{taken} imported, {refused} refused",
                taken=result.taken,
                refused=len(result.refused),
            ),
        )
    return result


def _replaced_by(act: Act, rows: Sequence[BulkKind]) -> Iterator[ValueReplaced]:
    """Rows are booked together, so only the last quote of each security or currency will stand."""
    standing = {quoted[0] if (quoted := row.quoted()) else row: row for row in rows}
    # The extra row shows that the list is truncated.
    for row in islice(standing.values(), BULK_ROWS_SHOWN + 1):
        yield from static_data.replacements(act, row)


def _book_alone(outer: Act, request: BulkKind, observer: Observer) -> None:
    """Book one row by itself, so that its effects are signed for and a refusal undoes only that
    row.
    """
    with operation(outer.actor, outer.at, outer.name) as act:
        unit_of_work.require_current().changes += 1
        effects.report(static_data.replacements(act, request))
        with effects.collect() as found:
            request.book(act, [request])
        heard = [one for some, _are_direct in found.heard for one in some]
        digest = effects.digest(signed_values(act.actor, heard))
        observer(StepOutcome("", request.signing_summary(), digest, [], found.direct))
