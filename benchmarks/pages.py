"""Time web pages over 10,000 and 1,000,000 obligations, and during a settlement cycle.

python -m benchmarks.pages
"""

from collections import defaultdict
from functools import partial
from multiprocessing import get_context
from statistics import median
from unittest.mock import patch

from django.conf import settings
from django.db import connection
from django.test import Client

from benchmarks import books, markets
from core.acts import write_transaction
from core.database import execute
from core.parsing import parse_datetime
from depository.models import User
from operations.forecast import forecasts
from operations.timetable import scheduler
from replay.runner import Replay

LISTS = ("obligations/", "obligations/?status=pending", "holdings/", "cash/", "fails/", "accounts/")
PAGES = [
    f"/{area}/{page}"
    for area in ("portal", "admin")
    for page in ("", *(f"lists/{name}" for name in LISTS))
]
ROUNDS = 15
FUNDED_AT, SETTLED_AT = (
    parse_datetime(f"{markets.DUE} 11:00"),
    parse_datetime(markets.AFTER_MAIN_CYCLE),
)


def measure(trades: int) -> tuple[dict[str, float], float]:
    """Each page's median once the main cycle has run, and the slowest answer while it ran."""
    with markets.market(trades, "normal") as folder, books.empty():
        Replay(folder, FUNDED_AT, print).run()
        execute("VACUUM ANALYZE")
        # The first participant of these markets is the busiest.
        clients = {"portal": signed_in("viewer", "P0"), "admin": signed_in("auditor", None)}

        def seconds(page: str) -> float:
            return books.seconds(partial(open_page, clients[page.split("/")[1]], page))

        for page in PAGES:
            seconds(page)
        connection.close()
        cycle = get_context("fork").Process(
            target=lambda: scheduler.run_due(lambda: SETTLED_AT, is_replay=True)
        )
        cycle.start()
        slowest = 0.0
        while cycle.is_alive():
            slowest = max(slowest, *map(seconds, PAGES))
            cycle.join(1)
        if cycle.exitcode:
            raise SystemExit("The cycle failed.")
        forecasts.refresh(SETTLED_AT)
        execute("VACUUM ANALYZE")
        times = defaultdict(list)
        for page in PAGES * ROUNDS:
            times[page].append(seconds(page))
    return {page: median(found) for page, found in times.items()}, slowest


def signed_in(role: str, participant: str | None) -> Client:
    with write_transaction():
        user = User.objects.create(username=role, role=role, participant_id=participant)
    client = Client(SERVER_NAME="localhost")
    client.force_login(user, "django.contrib.auth.backends.ModelBackend")
    return client


def open_page(client: Client, page: str) -> None:
    if (status := client.get(page).status_code) != 200:
        raise SystemExit(f"{page} answered {status}.")


def main() -> None:
    settings.REQUIRE_SECOND_FACTOR = False
    with patch("core.site.wall_clock", lambda: SETTLED_AT):
        (small, _slowest), (large, slowest) = measure(10_000), measure(1_000_000)
    print("| Page | 10,000, ms | 1,000,000, ms | Ratio |\n|---|---|---|---|")
    for page in PAGES:
        before, after = 1000 * small[page], 1000 * large[page]
        print(f"| `{page}` | {before:.0f} | {after:.0f} | {after / before:.1f} |")
    print(f"The slowest answer during the million's cycle took {slowest:.2f} s.")


if __name__ == "__main__":
    main()
