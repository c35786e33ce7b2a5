"""Time a trade import and a settlement cycle against PostgreSQL's COPY and django-hordak.

python -m benchmarks.speed
"""

import subprocess
import sys
import tempfile
from datetime import date
from functools import partial
from pathlib import Path
from statistics import median

from django.db import models, transaction

from benchmarks import books, markets
from core.actors import replay_actor
from core.database import copy_rows, execute
from core.parsing import parse_datetime
from gateway.uploads import file_kinds
from ledger.journal import Move
from ledger.models import Entry, Posting
from operations.timetable import scheduler
from replay.runner import Replay
from settlement.cycles import mark_settled
from settlement.kinds.trades import TradeCapture
from settlement.models import MAIN, Obligation

TRADES, ROUNDS = 100_000, 3
HORDAK, HORDAK_TRANSFERS = "django-hordak==2.0.0", 3000


def intake(folder: Path) -> dict[str, float]:
    """From the file's bytes to the commit, with every check."""
    traded_at, content = (
        parse_datetime(f"{markets.TRADED} 14:00"),
        (folder / "trades.csv").read_bytes(),
    )
    take = file_kinds.get_file_kind(replay_actor(), TradeCapture.name).take
    with books.empty():
        Replay(folder, parse_datetime(f"{markets.TRADED} 13:00"), print).run()
        taking = books.seconds(
            lambda: take(replay_actor(), traded_at, content, file_kinds.ImportOptions())
        )
        rows = list(Obligation.objects.order_by("pk").values_list(*TradeCapture.ROW_COLUMNS))
    if len(rows) != TRADES:
        raise SystemExit(f"Only {len(rows)} trades were taken in.")
    with books.empty():
        return {
            "intake": taking,
            "intake copy": _bare_copy(Obligation, TradeCapture.ROW_COLUMNS, rows),
        }


def cycle(folder: Path) -> dict[str, float]:
    """The timetable's own step: search, post, hash, mark, notify and commit."""
    funded_at, columns = parse_datetime(f"{markets.DUE} 11:00"), ("entry_id", *Move._fields)
    run = partial(
        scheduler.run_due, lambda: parse_datetime(markets.AFTER_MAIN_CYCLE), is_replay=True
    )
    with books.empty():
        Replay(folder, funded_at, print).run()
        execute("CHECKPOINT")
        settling = books.seconds(run)
        posted = Posting.objects.filter(entry=Entry.objects.get(cause="cycle")).order_by("pk")
        rows = list(posted.values_list(*columns))
        if Obligation.objects.filter(status="settled").count() != TRADES:
            raise SystemExit("The funded day did not settle in full.")
    with books.empty():
        Replay(folder, funded_at, print).run()
        copying = _bare_copy(Posting, columns, rows)
        return {"cycle": settling, "cycle copy": copying, "marking": _bare_marking()}


def _bare_copy(model: type[models.Model], columns: tuple[str, ...], rows: list[tuple]) -> float:
    """Rows that are ready in memory, into the table with its indexes, and with no triggers."""
    execute(f"ALTER TABLE {model._meta.db_table} DISABLE TRIGGER USER")
    execute("CHECKPOINT")
    return books.seconds(transaction.atomic(lambda: copy_rows(model, columns, rows)))


def _bare_marking() -> float:
    """The one UPDATE that no cycle can do without, with no triggers either."""
    execute(f"ALTER TABLE {Obligation._meta.db_table} DISABLE TRIGGER USER")
    due = date.fromisoformat(markets.DUE)
    return books.seconds(lambda: mark_settled(Obligation.objects.all(), due, MAIN))


def hordak_transfers_a_second(count: int = HORDAK_TRANSFERS) -> float:
    with tempfile.TemporaryDirectory() as packages, books.empty():
        pip = [sys.executable, "-m", "pip", "install", "--quiet", f"--target={packages}"]
        subprocess.run([*pip, HORDAK, "django<5.3"], check=True, capture_output=True)
        script = Path(__file__).with_name("hordak_transfers.py")
        return float(subprocess.check_output([sys.executable, "-P", script, packages, str(count)]))


def main() -> None:
    with markets.market(TRADES, "funded") as folder:
        rounds = [intake(folder) | cycle(folder) for _round in range(ROUNDS)]
    took = {name: median(one[name] for one in rounds) for name in rounds[0]}
    for name in ("intake", "cycle"):
        ours, bare = took[name], took[f"{name} copy"]
        print(f"{name}: {ours:.2f} s against {bare:.2f} s of COPY, {ours / bare:.1f} times")
    floor = (took["cycle copy"] + took["marking"]) / took["cycle copy"]
    print(f"That COPY and a bare UPDATE of the obligations: {floor:.1f} times the COPY")
    ours, theirs = TRADES / took["cycle"], hordak_transfers_a_second()
    print(
        f"{ours:,.0f} trades a second against django-hordak's {theirs:,.0f} transfers: "
        f"{ours / theirs:.0f} times, or {2 * ours / theirs:.0f} with a transfer for each leg"
    )


if __name__ == "__main__":
    main()
