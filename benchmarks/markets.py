"""Generate a synthetic market in a temporary folder, and measure a replay of it."""

import csv
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import psutil

from benchmarks import cycle_check
from benchmarks.generators import busy_days, trading_day
from benchmarks.generators import offering as retail_offering

ROOT = Path(__file__).resolve().parent.parent
TRADED, DUE = trading_day.TRADED, trading_day.DUE
AFTER_MAIN_CYCLE = f"{DUE} 11:30"


class Cost(NamedTuple):
    seconds: float
    # Of the command and its PostgreSQL together.
    peak_bytes: int

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.peak_bytes / 2**30:.2f} GB"


class Replayed(NamedTuple):
    seconds: float
    peak_bytes: int
    cycle: dict[str, str]
    verdict: str


@contextmanager
def market(trades: int, day: str, seed: int = 1) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        trading_day.write(Path(folder), trades, day, seed)
        yield Path(folder)


@contextmanager
def busy_day(trades: int, seed: int, days: int = 1) -> Iterator[tuple[Path, str]]:
    """Its folder, and the close of the day on which its last trades are due."""
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder), busy_days.write(Path(folder), trades, days, seed)


@contextmanager
def offering(clients: int) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        retail_offering.write(Path(folder), clients)
        yield Path(folder)


def replay(folder: Path) -> Replayed:
    """Up to the main cycle, whose result is then checked from the reports."""
    with tempfile.TemporaryDirectory() as reports:
        cost = run_replay(folder, reports, AFTER_MAIN_CYCLE)
        with (Path(reports) / "cycles.csv").open() as cycles:
            cycle = next(csv.DictReader(cycles))
        return Replayed(*cost, cycle, cycle_check.verdict(folder, Path(reports)))


def run_replay(folder: Path, reports: str, until: str) -> Cost:
    """Run the `replay` command, and measure its time and memory."""
    command = [
        sys.executable,
        ROOT / "manage.py",
        "replay",
        folder,
        "--out",
        reports,
        "--until",
        until,
    ]
    started, peak_bytes = time.perf_counter(), 0
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        peak_bytes = max(peak_bytes, _bytes_used(process))
        time.sleep(0.25)
    if process.returncode:
        raise SystemExit(f"The replay exited with {process.returncode}.")
    return Cost(time.perf_counter() - started, peak_bytes)


def _bytes_used(process: psutil.Process) -> int:
    """Each process's own memory, and what they share once."""
    try:
        usage = [one.memory_info() for one in (process, *process.children(recursive=True))]
    except psutil.Error:
        return 0
    return sum(one.rss - one.shared for one in usage) + max(one.shared for one in usage)
