"""Time the import of settlement instructions as SWIFT MT messages and as CSV.

python -m benchmarks.swift
"""

import csv
import io
from argparse import ArgumentParser
from datetime import date
from decimal import Decimal
from statistics import median

from benchmarks import books  # noqa: F401 (it sets Django up)
from benchmarks.busy import brokers, files
from gateway.files.limits import MAX_MESSAGES
from gateway.fin import writing
from gateway.fin.options import Party, Security, Size
from gateway.uploads.file_kinds import MT_MESSAGE


def as_messages(table: bytes) -> bytes:
    texts = []
    for row in csv.DictReader(io.StringIO(table.decode())):
        values = {
            "reference": row["reference"],
            "function": "NEWM",
            "settlement_date": date.fromisoformat(row["settlement_date"]),
            "security": Security(row["isin"], "A SHARE"),
            "quantities": [Size("UNIT", Decimal(row["quantity"]))],
            "account": row["account"],
            "transaction_type": "TRAD",
            "parties": [
                {"party": ("REAG", Party("R", row["counterparty"], "QOIM"))},
                {"party": ("PSET", Party("C", "KZ"))},
            ],
        }
        texts.append(writing.message("542", "SELLKZ22", "DEMOKZ22", values))
    return "\r\n".join(texts).encode()


def seconds_for(kind: str, content: bytes, count: int) -> float:
    with files.afternoon():
        return sum(files.upload(brokers.person(brokers.SELLER), kind, content, count))


def main() -> None:
    parser = ArgumentParser(prog="python -m benchmarks.swift")
    parser.add_argument("--count", type=int, default=MAX_MESSAGES)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    table = brokers.file_of(brokers.delivery, options.count, seed=1)
    contents = (("instructions", table), (MT_MESSAGE, as_messages(table)))
    rounds = [
        [seconds_for(kind, content, options.count) for kind, content in contents]
        for _ in range(options.rounds)
    ]
    as_csv, as_mt = map(median, zip(*rounds, strict=True))
    print(
        f"{options.count:,} instructions, previewed and taken: {as_csv:.1f} s as CSV, "
        f"{as_mt:.1f} s as MT542; {as_mt / as_csv:.2f} times as long"
    )


if __name__ == "__main__":
    main()
