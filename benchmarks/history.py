"""What a busy day costs as history grows: python -m benchmarks.history [--days N]"""

import time
from argparse import ArgumentParser
from datetime import date, datetime
from pathlib import Path
from statistics import median

from benchmarks import books, markets
from core.spelling import read_moment
from depository import statements
from depository.models import Participant
from rehearsal.replay import Replay

# One day can be unlucky, so each end is also given as the median of so many.
WEEK = 5


class TimedReplay(Replay):
    """Charges each second to the day that the simulated clock shows."""

    def __init__(self, folder: Path, until: datetime) -> None:
        super().__init__(folder, until, print)
        self.seconds: dict[date, float] = {}
        self.day, self.since = date.min, 0.0

    def _advance_to(self, moment: datetime) -> datetime:
        if moment.date() != self.day:
            super()._advance_to(moment.replace(hour=0, minute=0))
            self._end_day()
            self.day, self.since = moment.date(), time.perf_counter()
        return super()._advance_to(moment)

    def _end_day(self) -> None:
        if self.since:
            for participant in Participant.objects.all():  # Live, they go out after each close.
                statements.tables(participant, self.day, self.day)
            self.seconds[self.day] = time.perf_counter() - self.since


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--trades", type=int, default=5000)
    parser.add_argument("--days", type=int, default=40)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    with (
        markets.busy_day(options.trades, options.seed, options.days) as (folder, closes_at),
        books.empty(),
    ):
        (replay := TimedReplay(folder, read_moment(closes_at))).run()
    days = list(replay.seconds.values())[: options.days]
    print("Seconds for each day:", *(f"{one:.1f}" for one in days))
    early, late = median(days[WEEK - 1 : 2 * WEEK - 1]), median(days[-WEEK:])
    print(f"Day {len(days)} takes {days[-1] / days[WEEK - 1]:.2f} times as long as day {WEEK}.")
    print(f"The last {WEEK} take {late / early:.2f} times as long as the {WEEK} from day {WEEK}.")


if __name__ == "__main__":
    main()
