"""Imports a file in parts, each in one short transaction, so that other writers get their turn."""

import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from datetime import datetime

from core import unit_of_work
from core.acts import SAVEPOINT_RETRY_ERRORS, recording_refusals, write_transaction
from core.database import is_blocking_others
from core.refusals import Refusal
from depository.requests.field_input import Row

# A live part runs in slices, and ends after the slice in which another writer began to wait.
SLICE_SECONDS, PART_SECONDS = 0.1, 1
FEWEST_SLICE_ROWS = 25
REFUSALS_RECORDED = 100


@dataclass
class ImportResult:
    taken: int = 0
    repeats: int = 0
    refused: list[tuple[Row, Refusal]] = field(default_factory=list)

    def count(self, *, is_new: bool) -> None:
        self.taken += is_new
        self.repeats += not is_new

    def add(self, more: "ImportResult") -> None:
        self.taken += more.taken
        self.repeats += more.repeats
        self.refused += more.refused

    def less(self, parts: Collection["ImportResult"]) -> "ImportResult":
        """This result without the given first parts."""
        return ImportResult(
            self.taken - sum(part.taken for part in parts),
            self.repeats - sum(part.repeats for part in parts),
            self.refused[sum(len(part.refused) for part in parts) :],
        )


ImportPart = Callable[[Sequence[Row]], ImportResult]


@dataclass
class TimeSlices:
    """For live use. Parts are kept short, and each is dated when its turn comes."""

    clock: Callable[[], datetime]
    # Called inside each part's transaction, so that it can note how far the file has got.
    on_part: Callable[[Sequence[Row], ImportResult], object] = lambda part, tally: None
    slice_rows: int = 2 * FEWEST_SLICE_ROWS

    def import_slice(self, rows: Sequence[Row], take: ImportPart) -> tuple[ImportResult, int]:
        """Import as many leading rows as fit in one part. Returns the result and their count."""
        tally, count, now = ImportResult(), 0, self.clock()
        ends = time.perf_counter() + PART_SECONDS
        while piece := rows[count : count + self.slice_rows]:
            began = time.perf_counter()
            tally.add(take([row._replace(at=now) for row in piece]))
            count += len(piece)
            must_yield = is_blocking_others()  # Like any query, this flushes the unit of work.
            fitting = int(len(piece) * SLICE_SECONDS / (time.perf_counter() - began))
            self.slice_rows = max(FEWEST_SLICE_ROWS, min(2 * self.slice_rows, fitting))
            if must_yield or time.perf_counter() > ends:
                break
        return tally, count


def import_in_parts(
    rows: Sequence[Row],
    take: ImportPart,
    largest: int,
    advance: Callable[[int], object] = bool,
    turns: TimeSlices | None = None,
) -> ImportResult:
    tally, start = ImportResult(), 0
    while part := rows[start : start + largest]:
        if unit_of_work.current():
            taken, count = take(part), len(part)
        else:
            taken, count = _commit(part, take, turns, REFUSALS_RECORDED - len(tally.refused))
        tally.add(taken)
        start += count
        advance(count)
    return tally


def _commit(
    rows: Sequence[Row], take: ImportPart, turns: TimeSlices | None, records: int
) -> tuple[ImportResult, int]:
    try:
        outcome = _take(rows, take, turns, records, is_optimistic=True)
    except SAVEPOINT_RETRY_ERRORS:
        outcome = _take(rows, take, turns, records, is_optimistic=False)
    if isinstance(outcome, Refusal):
        raise outcome
    return outcome


def _take(
    rows: Sequence[Row],
    take: ImportPart,
    turns: TimeSlices | None,
    records: int,
    *,
    is_optimistic: bool,
) -> tuple[ImportResult, int] | Refusal:
    with write_transaction(is_optimistic=is_optimistic), recording_refusals(records):
        try:
            tally, count = turns.import_slice(rows, take) if turns else (take(rows), len(rows))
        # The whole file is refused. Return, so that the audit record still commits.
        except Refusal as refusal:
            return refusal
        if turns:
            turns.on_part(rows[:count], tally)
    return tally, count
