"""Check a main cycle from a replay's input files and reports alone, with none of Qoima's code."""

import csv
from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path

# An account and an ISIN, or a participant and a currency.
Position = tuple[str, str]
Balances = dict[Position, Decimal]


def verdict(market: Path, reports: Path) -> str:
    """Exits if the books do not add up, or if a trade was left that could settle."""
    owner = {row["account"]: row["participant"] for row in _rows(market, "accounts")}
    unsettled = {
        row["obligation"] for row in _rows(reports, "obligations") if row["status"] != "settled"
    }
    books, left = _balances(market, "cash_credits", "amount"), {}
    for trade in _rows(market, "trades"):
        changes = _changes(trade, owner)
        if trade["reference"] in unsettled:
            left[trade["reference"]] = changes
        else:
            for position, change in changes.items():
                books[position] += change
    if {key: held for key, held in books.items() if held} != _balances(reports, "cash", "balance"):
        raise SystemExit("The reported balances are not what the settled trades give.")
    if min(books.values()) < 0:
        raise SystemExit("A position is overdrawn.")
    for reference, changes in left.items():
        if all(books[position] + change >= 0 for position, change in changes.items()):
            raise SystemExit(f"{reference} was left, though it could settle.")
    return f"the books add up, and none of the {len(left):,} trades left could settle"


def _changes(trade: dict[str, str], owner: dict[str, str]) -> Balances:
    seller, buyer, isin = trade["seller_account"], trade["buyer_account"], trade["isin"]
    quantity = Decimal(trade["quantity"])
    changes = {(seller, isin): -quantity, (buyer, isin): quantity}
    if owner[seller] != owner[buyer]:
        amount = quantity * Decimal(trade["price"])
        changes |= {(owner[seller], "KZT"): amount, (owner[buyer], "KZT"): -amount}
    return changes


def _balances(folder: Path, cash_file: str, cash_column: str) -> Balances:
    balances: Balances = defaultdict(Decimal)
    for row in _rows(folder, "holdings"):
        balances[row["account"], row["isin"]] += Decimal(row["quantity"])
    for row in _rows(folder, cash_file):
        balances[row["participant"], row["currency"]] += Decimal(row[cash_column])
    return balances


def _rows(folder: Path, name: str) -> Iterator[dict[str, str]]:
    with (folder / f"{name}.csv").open(newline="") as file:
        yield from csv.DictReader(file)
