"""Synthetic trading days from the shared tools, and whole replays of them."""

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

ROOT = Path(__file__).resolve().parent.parent
TOOLS = ROOT.parent / "shared/tools"
# The tools' trades are made on the first of these days, and are due on the second.
TRADED, DUE = "2026-03-02", "2026-03-04"
AFTER_MAIN_CYCLE = f"{DUE} 11:30"


class Replayed(NamedTuple):
    seconds: float
    # Of the command and its PostgreSQL together.
    peak_bytes: int
    cycle: dict[str, str]
    verdict: str


@contextmanager
def market(trades: int, day: str, seed: int = 1) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        _tool("make_market.py", folder, f"--trades={trades}", f"--day={day}", f"--seed={seed}")
        yield Path(folder)


def replay(folder: Path) -> Replayed:
    """Run the real command, and have the outside judge check its reports."""
    with tempfile.TemporaryDirectory() as reports:
        command = [ROOT / "run", "replay", folder, "--out", reports, "--until", AFTER_MAIN_CYCLE]
        started, peak_bytes = time.perf_counter(), 0
        process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        while process.poll() is None:
            peak_bytes = max(peak_bytes, _bytes_used(process))
            time.sleep(0.25)
        seconds = time.perf_counter() - started
        if process.returncode:
            raise SystemExit(f"The replay exited with {process.returncode}.")
        with (Path(reports) / "cycles.csv").open() as cycles:
            cycle = next(csv.DictReader(cycles))
        return Replayed(seconds, peak_bytes, cycle, _tool("judge_cycle.py", str(folder), reports))


def _bytes_used(process: psutil.Process) -> int:
    """Each process's own memory, and what they share once."""
    try:
        usage = [one.memory_info() for one in (process, *process.children(recursive=True))]
    except psutil.Error:
        return 0
    return sum(one.rss - one.shared for one in usage) + max(one.shared for one in usage)


def _tool(name: str, *arguments: str) -> str:
    done = subprocess.run(
        [sys.executable, TOOLS / name, *arguments], capture_output=True, text=True
    )
    if done.returncode:
        raise SystemExit(f"{name} failed:\n{done.stdout}{done.stderr}")
    return done.stdout.strip()
