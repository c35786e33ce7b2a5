"""Measure how the time and memory of a replay grow with the number of trades.

python -m benchmarks.scale [TRADES...]
"""

from argparse import ArgumentParser
from itertools import pairwise

from benchmarks import markets


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("trades", type=int, nargs="*", default=[100_000, 1_000_000, 5_000_000])
    sizes, runs = parser.parse_args().trades, []
    for trades in (1_000, *sizes):  # The first only warms the caches.
        with markets.market(trades, "funded") as folder:
            runs.append(run := markets.replay(folder))
        print(
            f"{trades:,} trades: {run.seconds:.1f} s, of which the cycle {run.cycle['seconds']} s; "
            f"{run.peak_bytes / 2**30:.2f} GB; {run.verdict}",
            flush=True,
        )
    for (few, small), (many, large) in pairwise(zip(sizes, runs[1:], strict=True)):
        ratio = large.seconds / small.seconds
        print(f"{many / few:g} times the trades take {ratio:.1f} times as long.")


if __name__ == "__main__":
    main()
