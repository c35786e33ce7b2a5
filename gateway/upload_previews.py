"""A file's preview: a dry run of its rows, and what is kept of that for its signers."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from itertools import islice, zip_longest
from operator import itemgetter

from django.db.models import Min

from core import batch, database
from core.acts import Act, rolled_back
from core.dry_run import BRIEFLY, dry_run
from core.effects import Locked, Posted, StatusChanged
from core.phrases import Phrase, say
from core.sheets import Table
from depository.habits import far_from_the_last
from depository.models import Request
from depository.requests import pending
from depository.requests.bulk import BulkKind
from depository.requests.kinds import CANCELLED, Kind, load_all
from depository.requests.outcomes import GIVEN_UP, Outcome
from depository.requests.pending import Hold, PendingReason
from depository.requests.watches import Preview
from fails import guarantee
from gateway import upload_records
from gateway.file_kinds import Handling, Result
from gateway.models.uploads import UNFULFILLED, PreviewedRow, Upload
from ledger.balances import Key
from ledger.sorts import may_overdraw
from operations.previews import listening, tables
from operations.previews.changes import Changes

MOST_REMARKS = 20
# Long enough for staff's files, which touch the books that every payment does.
STAFF_PATIENCE_SECONDS = 5


@dataclass
class FilePreview:
    result: Result
    watch: Preview
    changes: Changes
    # As the file leaves them, by number.
    requests: dict[int, Kind]
    waiting: dict[int, PendingReason]
    # When the most urgent of the new requests is due.
    due_at: datetime | None
    guarantee: tuple[int, int] | None


def patience_for(act: Act) -> float:
    return STAFF_PATIENCE_SECONDS if act.actor.is_staff else BRIEFLY


def preview(act: Act, take_rows: Callable[[Handling], Result]) -> FilePreview:
    return dry_run(lambda: _take_all(act, take_rows, Preview()), patience_for(act))


def remarks_now(act: Act, upload: Upload, take_rows: Callable[[Handling], Result]) -> list[Phrase]:
    """Within a review's dry run. The books have moved on since its own remarks were stored."""
    watch = Preview(left_out=upload.faults.values_list("line", flat=True))
    with rolled_back():
        found = _take_all(act, take_rows, watch)
    return [*_first_of(_unusual(act, found))]


def _take_all(act: Act, take_rows: Callable[[Handling], Result], watch: Preview) -> FilePreview:
    before = guarantee.available(act.day) if act.actor.is_staff else None
    with listening.to_the_end(act.at, Changes()) as changes:
        result = take_rows(Handling(watch=watch))
    with batch.cached():
        requests = _as_they_end(watch)
        waiting = pending.reasons(act.actor.party, requests.values())
        new = [requests[one.request.pk] for one in watch.new.values()]
        ended = (one.request.pk for one in new if one.status in UNFULFILLED)
        return FilePreview(
            result,
            watch,
            changes.seen_by(act.actor),
            requests,
            waiting | dict.fromkeys(ended, PendingReason(Hold.ENDS)),
            min((one.request.due_at or one.due(act) for one in new), default=None),
            None if before is None else (before, guarantee.available(act.day)),
        )


def store(act: Act, upload: Upload, found: FilePreview) -> None:
    """After the dry run, so that the rows are compared with the books as they really are."""
    tally, watch = found.result.tally, found.watch
    new = {one.request.pk for one in watch.new.values()}
    acted_on = [number for number in found.requests if number not in new]
    # An action is as urgent as its request was before it.
    soonest = Request.objects.filter(pk__any=acted_on).aggregate(at=Min("due_at"))["at"]
    upload.due_at = min(filter(None, (soonest, found.due_at)), default=None)
    upload.taken, upload.repeats, upload.refused = tally.taken, tally.repeats, len(tally.refused)
    upload.remark = found.result.remark
    with batch.cached():
        upload.totals = [one.to_json() for one in tables.totals(act.actor, found.changes)]
        upload.changes = [one.to_json() for one in _changes(act, found)]
        upload.unusual = [text.to_json() for text in _first_of(_unusual(act, found))]
        upload.ends_access = bool(watch.new) and all(
            one.ends_access(act) for one in watch.new.values()
        )
        upload.has_supervised_rows = any(one.needs_supervisor() for one in found.requests.values())
    kept = ("remark", "totals", "changes", "unusual", "due_at", "ends_access")
    upload.save(update_fields=[*upload_records.COUNTS, *kept, "has_supervised_rows"])
    upload.faults.all().delete()
    upload.previewed.all().delete()
    upload_records.add_faults(upload, found.result.columns, tally)
    if rows := list(_rows(upload, found, new)):
        database.insert_rows(PreviewedRow, rows, numbered=False)


def _as_they_end(watch: Preview) -> dict[int, Kind]:
    """Only those are read again that the batch no longer has at hand."""
    rows = batch.load(Request, set(watch.requests.values()))
    at_hand = {
        one.request.pk: one for one in watch.new.values() if rows[one.request.pk] is one.request
    }
    others = load_all(row for number, row in rows.items() if number not in at_hand)
    return at_hand | {one.request.pk: one for one in others}


def _changes(act: Act, found: FilePreview) -> list[Table]:
    title = say("Balances, as they stood at {moment}", moment=act.at)
    shown = [
        *tables.changed(found.changes, title, own=found.requests),
        *tables.replaced(found.changes.replaced),
    ]
    return [one for one in shown if one.rows]


def _first_of(remarks: Iterator[Phrase]) -> Iterator[Phrase]:
    yield from islice(remarks, MOST_REMARKS)
    if next(remarks, None):
        yield say("Only the first {count} are shown.", count=MOST_REMARKS)


def _unusual(act: Act, found: FilePreview) -> Iterator[Phrase]:
    if found.guarantee:
        note = tables.on_the_guarantee(found.changes, *found.guarantee)
        yield from [say("{text}", text=note.text)] if note.warning else []
    # Each participant and each price has its turn, so that none takes up all the room.
    topics: list[Iterable[Phrase]] = [
        *_of_steps(found),
        *(_against_habit(act, sized) for sized in _by_habit(found)),
        *(_against_the_last(act, *quotes) for quotes in found.watch.quotes.values()),
    ]
    yield from (text for turn in zip_longest(*topics) for text in turn if text is not None)


def _of_steps(found: FilePreview) -> Iterable[list[Phrase]]:
    """What was remarked as each row was taken, by the party that it concerns."""
    numbers, by_owner = _numbers_by_line(found), defaultdict(list)
    for line, outcome in _outcomes(found):
        for text in outcome.unusual:
            request = found.requests.get(numbers.get(line, 0))
            remark = say("{reference}: {text}", reference=outcome.reference, text=text)
            by_owner[request and request.owner()].append(remark)
    return by_owner.values()


def _by_habit(found: FilePreview) -> Iterable[list[tuple[int, Kind]]]:
    new = {one.request.pk for one in found.watch.new.values()}
    alike = defaultdict(list)
    for number, one in found.requests.items():
        if (habit := one.habit()) and (number in new or one.status not in GIVEN_UP):
            whose, size = habit
            alike[one.name, whose].append((size, one))
    return alike.values()


def _against_habit(act: Act, sized: list[tuple[int, Kind]]) -> Iterator[Phrase]:
    """To ask of each row would slow a long file down. Below a usual one, all are usual."""
    for _size, one in sorted(sized, key=itemgetter(0), reverse=True):
        if not (remarks := [*one.unusual(act)]):
            return
        for text in remarks:
            yield say("{reference}: {text}", reference=one.reference, text=text)


def _against_the_last(act: Act, first: BulkKind, figures: dict[int, Decimal]) -> Iterator[Phrase]:
    """The rows are all of one price, so the books are asked only once."""
    last = first.last_figure(act)
    for line, figure in figures.items():
        for text in far_from_the_last(figure, last):
            yield say("Line {line}: {text}", line=line, text=text)
        if first.sets_last_figure:
            last = figure


def _numbers_by_line(found: FilePreview) -> dict[int, int]:
    return {line: number for (line, _reference), number in found.watch.requests.items()}


def _outcomes(found: FilePreview) -> Iterator[tuple[int, Outcome]]:
    """Of the lines that would be taken."""
    refused = {row.line for row, _refusal in found.result.tally.refused}
    heard = found.watch.outcomes.items()
    return ((line, outcome) for (line, _digest), outcome in heard if line not in refused)


def _rows(upload: Upload, found: FilePreview, new: set[int]) -> Iterator[PreviewedRow]:
    numbers = _numbers_by_line(found)
    for line, outcome in _outcomes(found):
        row = PreviewedRow(
            upload=upload,
            line=line,
            reference=outcome.reference,
            summary=outcome.summary.to_json(),
            digest=outcome.digest,
        )
        if request := found.requests.get(numbers.get(line, 0)):
            needs = [] if request.waits_for_cover else _drawn(outcome)
            subjects = [Request(pk=pk).subject for pk in _acted_on(request, outcome) - new]
            subjects += [request.standing_data()] if outcome.replaces else []
            held = [(one, "", 0) for one in sorted([*subjects, *request.relies_on()])]
            row.needs = [*needs, *held] or None
            if reason := found.waiting.get(request.request.pk):
                row.hold, row.shortfall = (
                    reason.hold,
                    reason.shortfall and reason.shortfall.to_json(),
                )
        yield row


def _acted_on(request: Kind, outcome: Outcome) -> set[int]:
    """Itself, what it replaces, and the orders that it fills."""
    changed = (one for one in outcome.direct if isinstance(one, StatusChanged))
    needed = (one.number for one in changed if outcome.is_order or one.status == CANCELLED)
    return {request.request.pk, *needed}


def _drawn(outcome: Outcome) -> list[tuple[str, str, int]]:
    """What the row takes from free balances, and would be refused without."""
    drawn: Counter[Key] = Counter()
    for one in outcome.direct:
        if isinstance(one, Posted):
            drawn[one.source, one.asset] += one.quantity
            drawn[one.destination, one.asset] -= one.quantity
        elif isinstance(one, Locked):
            drawn[one.holder, one.asset] += one.change
    return [(*key, size) for key, size in (+drawn).items() if not may_overdraw(key)]
