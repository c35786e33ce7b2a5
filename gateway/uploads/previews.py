"""Dry-runs an uploaded file, both for its stored preview and again for its review."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import islice, zip_longest
from typing import NamedTuple

from django.db.models import Min

from core import database, sandbox, unit_of_work
from core.acts import Act
from core.documents import Table
from core.dry_run import MAX_BLOCKING_SECONDS, dry_run
from core.effects import Locked, Posted, StatusChanged
from core.messages import Message, msg
from depository import anomaly_checks
from depository.models import Request
from depository.requests import pending_reasons, static_data
from depository.requests.kinds import CANCELLED, Kind
from depository.requests.loading import load_all
from depository.requests.outcomes import StepOutcome
from depository.requests.pending_reasons import PendingReason
from depository.requests.signed_previews import MOST_REMARKS, PreviewRecorder, RowObserver
from fails import guarantee
from gateway.models.uploads import PreviewedRow, Upload
from gateway.uploads import row_records
from gateway.uploads.file_kinds import FileResult, ImportOptions
from ledger.balances import PositionKey
from ledger.book_types import may_overdraw
from operations.previews import capture, tables
from operations.previews.changes import Changes

# Long enough for staff's files, which touch the books that every payment does.
STAFF_PATIENCE_SECONDS = 5


class GoodRow(NamedTuple):
    line: int
    outcome: StepOutcome
    # The request that the row creates or acts on, in its final state. A bulk row has none.
    request: Kind | None


@dataclass
class FilePreview:
    """Everything that a file's preview shows."""

    result: FileResult
    rows: list[GoodRow]
    changes: Changes
    remarks: list[Message]
    # The requests in their final state, by number. `new` has those that the file creates.
    requests: dict[int, Kind]
    new: dict[int, Kind]
    waiting: dict[int, PendingReason]
    # When the most urgent of the new requests is due.
    due_at: datetime | None


def dry_run_time_limit(act: Act) -> float:
    return STAFF_PATIENCE_SECONDS if act.actor.is_staff else MAX_BLOCKING_SECONDS


def preview(act: Act, import_rows: Callable[[ImportOptions], FileResult]) -> FilePreview:
    return dry_run(lambda: dry_run_rows(act, import_rows, RowObserver()), dry_run_time_limit(act))


def dry_run_rows(
    act: Act, import_rows: Callable[[ImportOptions], FileResult], held_to: RowObserver
) -> FilePreview:
    """Import the rows inside a dry run. `act` belongs to whoever will read the result."""
    watch = PreviewRecorder(held_to)
    before = guarantee.available_minor(act.day) if act.actor.is_staff else None
    with capture.capture_effects(act.at, Changes()) as changes, anomaly_checks.for_a_file():
        result = import_rows(ImportOptions(watch=watch))
    with unit_of_work.cached():
        requests = _final_requests(watch)
        new = {one.request.pk: requests[one.request.pk] for one in watch.new.values()}
        rows = _good_rows(watch, result, requests)
        topics = [*_remarks_by_topic(rows), *watch.far_quotes.values()]
        if before is not None:
            note = tables.guarantee_note(changes, before, guarantee.available_minor(act.day))
            topics.insert(0, [msg("{text}", text=note.text)] if note.warning else [])
        return FilePreview(
            result,
            rows,
            changes.seen_by(act.actor),
            [*_interleaved(topics)],
            requests,
            new,
            pending_reasons.preview_reasons(act.actor.party, requests.values()),
            min((one.request.due_at or one.due(act) for one in new.values()), default=None),
        )


def store(act: Act, upload: Upload, found: FilePreview) -> None:
    """Save a preview. Call it after the dry run, so that changes are shown beside real balances."""
    tally, acted_on = found.result.tally, found.requests.keys() - found.new.keys()
    # An action is as urgent as its request was before it.
    soonest = Request.objects.filter(pk__any=acted_on).aggregate(at=Min("due_at"))["at"]
    upload.due_at = min(filter(None, (soonest, found.due_at)), default=None)
    upload.taken, upload.repeats, upload.refused = tally.taken, tally.repeats, len(tally.refused)
    upload.remark = found.result.remark
    with unit_of_work.cached():
        upload.totals = [one.to_json() for one in tables.totals_tables(act.actor, found.changes)]
        upload.changes = [
            one.to_json() for one in sandbox.without_dry_run_numbers(_changes(act, found))
        ]
        upload.unusual = [text.to_json() for text in sandbox.without_dry_run_numbers(found.remarks)]
        upload.ends_access = bool(found.new) and all(
            one.ends_access(act) for one in found.new.values()
        )
        upload.has_supervised_rows = any(one.needs_supervisor() for one in found.requests.values())
    kept = ("remark", "totals", "changes", "unusual", "due_at", "ends_access")
    upload.save(update_fields=[*row_records.COUNTS, *kept, "has_supervised_rows"])
    upload.faults.all().delete()
    upload.previewed.all().delete()
    row_records.add_faults(upload, found.result.columns, tally)
    if rows := [_stored(upload, found, row) for row in found.rows]:
        database.insert_rows(PreviewedRow, rows, numbered=False)


def _final_requests(watch: PreviewRecorder) -> dict[int, Kind]:
    """The requests in their final state. Only those that left the unit of work are reloaded."""
    rows = unit_of_work.load(Request, set(watch.requests.values()))
    at_hand = {
        one.request.pk: one for one in watch.new.values() if rows[one.request.pk] is one.request
    }
    others = load_all(row for number, row in rows.items() if number not in at_hand)
    return at_hand | {one.request.pk: one for one in others}


def _good_rows(
    watch: PreviewRecorder, result: FileResult, requests: dict[int, Kind]
) -> list[GoodRow]:
    refused = {row.line for row, _refusal in result.tally.refused}
    by_line = {line: requests.get(pk) for (line, _reference), pk in watch.requests.items()}
    return [
        GoodRow(line, outcome, by_line.get(line))
        for (line, _digest), outcome in watch.outcomes.items()
        if line not in refused
    ]


def _remarks_by_topic(rows: Iterable[GoodRow]) -> Iterable[list[Message]]:
    """Group the warnings by party and template, dropping any that two steps both give."""
    topics: dict[object, list[Message]] = defaultdict(list)
    for _line, outcome, request in rows:
        for text in outcome.unusual:
            alike = topics[request and request.owner(), text.template]
            remark = msg("{reference}: {text}", reference=outcome.reference, text=text)
            if len(alike) <= MOST_REMARKS and remark not in alike:
                alike.append(remark)
    return topics.values()


def _interleaved(topics: Iterable[list[Message]]) -> Iterator[Message]:
    """Interleave the topics' warnings, so that no topic fills the whole limit."""
    remarks = (text for turn in zip_longest(*topics) for text in turn if text is not None)
    yield from islice(remarks, MOST_REMARKS)
    if next(remarks, None):
        yield msg("Only the first {count} are shown.", count=MOST_REMARKS)


def _changes(act: Act, found: FilePreview) -> list[Table]:
    title = msg("Balances as at {moment}", moment=act.at)
    shown = [
        *tables.change_tables(found.changes, title, own=found.requests),
        *tables.replacement_tables(found.changes.replaced),
    ]
    return [one for one in shown if one.rows]


def _stored(upload: Upload, found: FilePreview, good: GoodRow) -> PreviewedRow:
    line, outcome, request = good
    row = database.new_row(
        PreviewedRow,
        upload_id=upload.pk,
        line=line,
        reference=outcome.reference,
        summary=outcome.summary.to_json(),
        digest=outcome.digest,
    )
    if request:
        needs = [] if request.waits_for_cover else _drawn(outcome)
        acted_on = (pk for pk in _acted_on(request, outcome) if pk not in found.new)
        subjects = [Request(pk=pk).subject for pk in acted_on]
        subjects += [static_data.subject(request)] if outcome.replaces else []
        held = [(one, "", 0) for one in sorted([*subjects, *request.relies_on()])]
        row.needs = [*needs, *held] or None
        if reason := found.waiting.get(request.request.pk):
            row.hold, row.shortfall = reason.hold, reason.shortfall and reason.shortfall.to_json()
    return row


def _acted_on(request: Kind, outcome: StepOutcome) -> set[int]:
    """The request itself, any request that it replaces, and the orders that it fills."""
    changed = (one for one in outcome.direct if isinstance(one, StatusChanged))
    needed = (one.number for one in changed if outcome.is_order or one.status == CANCELLED)
    return {request.request.pk, *needed}


def _drawn(outcome: StepOutcome) -> list[tuple[str, str, int]]:
    """What the row takes from free balances, and would be refused without."""
    drawn: Counter[PositionKey] = Counter()
    for one in outcome.direct:
        if isinstance(one, Posted):
            drawn[one.source, one.asset] += one.quantity
            drawn[one.destination, one.asset] -= one.quantity
        elif isinstance(one, Locked):
            drawn[one.holder, one.asset] += one.change
    return [(*key, size) for key, size in (+drawn).items() if not may_overdraw(key)]
