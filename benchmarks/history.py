"""Measure whether a busy day gets slower as the history in the database grows.

python -m benchmarks.history [--days N]

A young database and an old one replay the compared days side by side, so that a machine whose
speed drifts slows both alike.
"""

import time
from argparse import ArgumentParser
from concurrent.futures import ProcessPoolExecutor
from datetime import date, datetime
from multiprocessing import Manager
from pathlib import Path
from threading import Barrier

from benchmarks import books, markets
from core.parsing import parse_datetime
from depository import statements
from depository.models import Participant
from replay.runner import Replay

# One pair of days can be unlucky, so those that follow are compared too.
YOUNG, PAIRS = 5, 5
PATIENCE_SECONDS = 3600


class Measured(Exception):
    """The last day that is compared has ended."""


class TimedReplay(Replay):
    """Charges each second to the day that the simulated clock shows."""

    def __init__(self, folder: Path, until: datetime, first: int, other: Barrier) -> None:
        super().__init__(folder, until, print)
        self.first, self.other = first, other
        self.seconds: list[float] = []
        self.day, self.since = date.min, 0.0

    def _advance_to(self, moment: datetime) -> datetime:
        if moment.date() != self.day:
            super()._advance_to(moment.replace(hour=0, minute=0))
            self._end_day()
            if len(self.seconds) + 1 >= self.first:
                self.other.wait(PATIENCE_SECONDS)
            if len(self.seconds) + 1 == self.first + PAIRS:
                raise Measured
            self.day, self.since = moment.date(), time.perf_counter()
        return super()._advance_to(moment)

    def _end_day(self) -> None:
        if self.since:
            for participant in Participant.objects.all():  # Live, they go out after each close.
                statements.tables(participant, self.day, self.day)
            self.seconds.append(time.perf_counter() - self.since)


def seconds_by_day(folder: Path, until: datetime, first: int, other: Barrier) -> list[float]:
    with books.empty():
        replay = TimedReplay(folder, until, first, other)
        try:
            replay.run()
        except Measured:
            return replay.seconds
    raise SystemExit("The days ran out before all were compared.")


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--trades", type=int, default=5000)
    parser.add_argument("--days", type=int, default=40)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    with (
        markets.busy_day(options.trades, options.seed, options.days + PAIRS) as (folder, closes_at),
        Manager() as manager,
        ProcessPoolExecutor(2) as processes,
    ):
        until, barrier = parse_datetime(closes_at), manager.Barrier(2)
        runs = [
            processes.submit(seconds_by_day, folder, until, first, barrier)
            for first in (YOUNG, options.days)
        ]
        young, old = (run.result() for run in runs)
    print("Seconds for each day of the old books:", *(f"{one:.1f}" for one in old))
    for later, (early, late) in enumerate(zip(young[-PAIRS:], old[-PAIRS:], strict=True)):
        print(
            f"Day {options.days + later} takes {late / early:.2f} times as long as day "
            f"{YOUNG + later} ({late:.1f} s and {early:.1f} s)."
        )
    print(f"Together, {sum(old[-PAIRS:]) / sum(young[-PAIRS:]):.2f} times.")


if __name__ == "__main__":
    main()
