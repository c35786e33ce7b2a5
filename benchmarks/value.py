"""Measure the share of value that the main cycle settles, against its upper bound.

python -m benchmarks.value [--seed N] [--chart FILE]
"""

from argparse import ArgumentParser
from decimal import Decimal
from pathlib import Path

from benchmarks import markets
from benchmarks.chart import bars

MARKETS = (
    (1_000, "stressed"),
    (10_000, "normal"),
    (10_000, "stressed"),
    (100_000, "normal"),
    (100_000, "stressed"),
    (1_000_000, "normal"),
)
SHARES = {"One by one": "one_by_one", "Qoima": "value_settled", "Upper bound": "upper_bound"}


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--up-to", type=int, default=1_000_000, help="the most trades")
    parser.add_argument("--chart", type=Path, help="draw the unsettled value into this SVG file")
    options = parser.parse_args()

    print(f"| Market | {' | '.join(SHARES)} | Cycle, s |\n|---|---|---|---|---|")
    unsettled = {}
    for trades, day in (one for one in MARKETS if one[0] <= options.up_to):
        with markets.market(trades, day, options.seed) as folder:
            cycle = markets.replay(folder).cycle
        shares = [
            100 * Decimal(cycle[one]) / Decimal(cycle["value_due"]) for one in SHARES.values()
        ]
        cells = " | ".join(f"{share:.3f}%" for share in shares)
        print(f"| {trades:,} {day} | {cells} | {Decimal(cycle['seconds']):.0f} |", flush=True)
        unsettled[f"{trades:,} {day}"] = [100 - share for share in shares]
    if options.chart:
        title = "Value left unsettled by the main cycle, % (less is better)"
        options.chart.write_text(bars(title, ["One by one", "Qoima", "Proven floor"], unsettled))


if __name__ == "__main__":
    main()
