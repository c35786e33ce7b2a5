"""Time how long other writes wait for the lock during a large settlement cycle.

python -m benchmarks.lock [--trades N]
"""

import time
from argparse import ArgumentParser
from multiprocessing import get_context

from django.db import connection

from benchmarks import books, markets
from core.actors import replay_actor
from core.database import execute
from core.parsing import parse_datetime
from depository.requests import submission
from depository.requests.kinds import KINDS
from operations.timetable import scheduler
from replay.runner import Replay
from settlement.models import Cycle

FUNDED_AT, SETTLED_AT = (
    parse_datetime(f"{markets.DUE} 11:00"),
    parse_datetime(markets.AFTER_MAIN_CYCLE),
)
PAUSE_SECONDS = 0.1


def credit(number: int) -> float:
    """A write that posts, to a balance that the cycle moves too."""
    texts = {"reference": f"W{number}", "participant": "P0", "currency": "KZT", "amount": "1"}
    return books.seconds(
        lambda: submission.submit(replay_actor(), FUNDED_AT, KINDS["cash_credits"], texts)
    )


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--trades", type=int, default=1_000_000)
    parser.add_argument("--day", default="funded")
    options = parser.parse_args()
    with markets.market(options.trades, options.day) as folder, books.empty():
        Replay(folder, FUNDED_AT, print).run()
        execute("VACUUM ANALYZE")
        execute("CHECKPOINT")
        connection.close()
        worker = get_context("fork").Process(
            target=scheduler.run_due, args=[lambda: SETTLED_AT], kwargs={"is_replay": True}
        )
        started, waits = time.perf_counter(), list[float]()
        worker.start()
        while worker.is_alive():
            waits.append(credit(len(waits)))
            time.sleep(PAUSE_SECONDS)
        seconds, cycle = time.perf_counter() - started, Cycle.objects.get(due__gt=0)
    print(f"{cycle.settled:,} of {cycle.due:,} trades settled in {seconds:.1f} s.")
    print(f"{len(waits)} other writes went in meanwhile. The longest waited {max(waits):.1f} s,")
    print(f"which is {max(waits) / seconds:.0%} of the cycle; the next, {sorted(waits)[-2]:.1f} s.")


if __name__ == "__main__":
    main()
