"""Run the benchmarks of a busy market.

python -m benchmarks.busy [day] [files] [waits] [hostile] [--scale 0.01] [--seed 2]
"""

from argparse import ArgumentParser

from benchmarks import books  # noqa: F401 (it sets Django up)
from benchmarks.busy import day, files, hostile, waits

PARTS = {
    "day": day.measure,
    "files": files.measure,
    "waits": waits.measure,
    "hostile": hostile.measure,
}


def main() -> None:
    parser = ArgumentParser(prog="python -m benchmarks.busy")
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; default: all")
    parser.add_argument("--scale", type=float, default=1, help="a share of the full size")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    for name in options.parts or PARTS:
        for line in PARTS[name](options.scale, options.seed):
            print(line, flush=True)


if __name__ == "__main__":
    main()
