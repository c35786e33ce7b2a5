"""Time a repo order in an order book of 100 orders and of 10,000.

python -m benchmarks.order_book
"""

from datetime import timedelta
from itertools import count
from statistics import median

from django.test import override_settings

from benchmarks import books
from benchmarks.busy import brokers
from core import site
from core.actors import replay_actor
from core.database import execute
from depository.requests import row_import, submission
from depository.requests.field_input import Row
from depository.requests.kinds import KINDS
from operations.timetable import scheduler

SIZES, ROUNDS = (100, 10_000), 41
ORDERS, NUMBERS = KINDS["repo_orders"], count()
# After the set-up, which gives the price.
NOW = brokers.AFTERNOON + timedelta(minutes=5)


def order(broker: str, side: str, rate: object) -> dict[str, str]:
    book = {"market": "netting", "isin": brokers.ISIN, "term_days": "7", "quantity": "10"}
    terms = {"side": side, "account": f"{broker}-H", "rate": str(rate)}
    return {"reference": f"O{next(NUMBERS)}", **book, **terms}


def rest(how_many: int) -> None:
    """Half on each side, over fifty rates, and all from two brokers."""
    for broker, side, best in ((brokers.BUYER, "lend", 1), (brokers.SELLER, "borrow", -1)):
        orders = [order(broker, side, 60 + best * (1 + n % 50)) for n in range(how_many // 2)]
        rows = [Row(2, NOW, list(one.values())) for one in orders]
        for _row, refusal in row_import.submit_rows(
            replay_actor(broker), ORDERS, list(orders[0]), rows
        ).refused:
            raise SystemExit(str(refusal))
    execute("VACUUM ANALYZE")


def seconds_for(rate: int) -> float:
    def send() -> None:
        texts = order(brokers.SELLER, "borrow", rate)
        submission.submit(replay_actor(brokers.SELLER), NOW, ORDERS, texts)

    return median(books.seconds(send) for _round in range(ROUNDS))


def main() -> None:
    times = []
    with books.empty(), override_settings(DEMO=True):  # Only a demo's clock can be set.
        site.set_demo_clock(brokers.AFTERNOON)
        brokers.register()
        scheduler.run_due(lambda: NOW, is_replay=True)
        for before, size in zip((0, *SIZES), SIZES, strict=False):
            rest(size - before)
            times.append({"rests": seconds_for(5), "fills": seconds_for(200)})
    for outcome, few in times[0].items():
        many = times[1][outcome]
        print(
            f"An order that {outcome}: {1000 * few:.1f} ms behind {SIZES[0]:,} and "
            f"{1000 * many:.1f} ms behind {SIZES[1]:,}, or {many / few:.2f} times as long"
        )


if __name__ == "__main__":
    main()
