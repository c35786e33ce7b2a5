"""A whole replay of 100,000 and of 1,000,000 funded trades: python -m benchmarks.scale"""

from benchmarks import markets


def main() -> None:
    runs = []
    for trades in (1_000, 100_000, 1_000_000):  # The first only warms the caches.
        with markets.market(trades, "funded") as folder:
            runs.append(run := markets.replay(folder))
        print(
            f"{trades:,} trades: {run.seconds:.1f} s, of which the cycle {run.cycle['seconds']} s; "
            f"{run.peak_bytes / 2**30:.2f} GB; {run.verdict}",
            flush=True,
        )
    print(f"Ten times the trades take {runs[2].seconds / runs[1].seconds:.1f} times as long.")


if __name__ == "__main__":
    main()
