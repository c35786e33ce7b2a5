"""Time the replay of a busy day, against a tenth of it and against a day of trades alone."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks import markets

TRADES = 100_000


def measure(scale: float, seed: int) -> Iterator[str]:
    trades = max(100, round(TRADES * scale))
    with markets.market(10, "funded") as folder:  # Only warms the caches.
        _replay(folder, f"{markets.TRADED} 09:00")
    with markets.market(trades, "normal", seed) as folder:
        plain = _replay(folder, f"{markets.DUE} 18:00")
    yield f"Plain day of {trades:,} trades: {plain}"
    tenth = _busy_day(trades // 10, seed)
    yield f"Busy day of {trades // 10:,} trades: {tenth}"
    whole = _busy_day(trades, seed)
    yield f"Busy day of {trades:,} trades: {whole}"
    yield f"Ten times the business takes {whole.seconds / tenth.seconds:.1f} times as long."
    yield f"The busy day takes {whole.seconds / plain.seconds:.1f} times as long as the plain one."


def _busy_day(trades: int, seed: int) -> markets.Cost:
    with markets.busy_day(trades, seed) as (folder, closes_at):
        return _replay(folder, closes_at)


def _replay(folder: Path, until: str) -> markets.Cost:
    with tempfile.TemporaryDirectory() as reports:
        return markets.run_replay(folder, reports, until)
