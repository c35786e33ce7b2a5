"""A file is taken in parts, each a batch with one transaction, so that others get their turn."""

import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from datetime import datetime

from core import batch
from core.acts import writing
from core.database import NOT_A_ROWS_FAULT
from core.refusals import Busy, Refusal
from depository.requests.reading import Row

# How long a part may hold the writer's lock when others may be waiting for it.
TURN_SECONDS = 0.12
FIRST_TURN_ROWS = 50


@dataclass
class Tally:
    taken: int = 0
    repeats: int = 0
    refused: list[tuple[Row, Refusal]] = field(default_factory=list)

    def count(self, *, is_new: bool) -> None:
        self.taken += is_new
        self.repeats += not is_new

    def add(self, more: "Tally") -> None:
        self.taken += more.taken
        self.repeats += more.repeats
        self.refused += more.refused

    def less(self, parts: Collection["Tally"]) -> "Tally":
        """What is left without its first parts."""
        return Tally(
            self.taken - sum(part.taken for part in parts),
            self.repeats - sum(part.repeats for part in parts),
            self.refused[sum(len(part.refused) for part in parts) :],
        )


TakePart = Callable[[Sequence[Row]], Tally]


@dataclass(frozen=True)
class Turns:
    """For live use. Parts are kept short, and each is taken at the moment when its turn comes."""

    clock: Callable[[], datetime]
    # Called inside each part's transaction, so that it can note how far the file has got.
    on_part: Callable[[Sequence[Row], Tally], object] = lambda part, tally: None


def take_in_parts(
    rows: Sequence[Row],
    take: TakePart,
    largest: int,
    advance: Callable[[int], object] = bool,
    turns: Turns | None = None,
) -> Tally:
    tally, start, size = Tally(), 0, FIRST_TURN_ROWS if turns else largest
    while part := rows[start : start + size]:
        if batch.current():
            tally.add(take(part))
        else:
            taken, seconds = _take_alone(part, take, turns)
            tally.add(taken)
            if turns:
                size = max(1, min(largest, 2 * size, int(size * TURN_SECONDS / seconds)))
        start += len(part)
        advance(len(part))
    return tally


def _take_alone(part: Sequence[Row], take: TakePart, turns: Turns | None) -> tuple[Tally, float]:
    try:
        outcome, seconds = _take(part, take, turns, is_hopeful=True)
    except (Busy, Refusal, *NOT_A_ROWS_FAULT):
        raise
    except Exception:
        outcome, seconds = _take(part, take, turns, is_hopeful=False)
    if isinstance(outcome, Refusal):
        raise outcome
    return outcome, seconds


def _take(
    part: Sequence[Row], take: TakePart, turns: Turns | None, *, is_hopeful: bool
) -> tuple[Tally | Refusal, float]:
    with writing(is_hopeful=is_hopeful):
        began = time.perf_counter()
        if turns:
            now = turns.clock()
            part = [row._replace(at=now) for row in part]
        try:
            tally = take(part)
        except Refusal as refusal:  # Of the whole file. Its record has yet to commit.
            return refusal, 0
        if turns:
            turns.on_part(part, tally)
    return tally, time.perf_counter() - began
