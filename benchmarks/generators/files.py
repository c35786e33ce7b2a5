"""What the generators share: writing a CSV file, the set-up files, and made-up ISINs."""

import csv
from collections.abc import Iterable, Sequence
from decimal import Decimal
from pathlib import Path

from stdnum import isin

Row = Sequence[object]

COLUMNS = {
    "participants": "participant name roles",
    "accounts": "account participant type",
    "products": "isin name kind currency repo_markets",
    "holdings": "account isin quantity",
    "actions": "at reference action by value",
    "bulk_accounts": "at reference participant account nin holder",
    "cash_credits": "at reference participant currency amount",
    "distributions": "at reference isin record_date payment_date amount_per_unit",
    "fail_decisions": "at reference participant method",
    "give_ups": "at reference obligation side custodian quantity",
    "instructions": "at reference direction account counterparty isin quantity settlement_date",
    "prices": "at isin last",
    "repos": "at reference market isin seller_account buyer_account term_days quantity price rate",
    "trades": "at reference isin quantity price seller_account buyer_account market",
    "transfers": "at reference isin quantity from_account to_account",
}


def write(folder: Path, kind: str, rows: Iterable[Row]) -> None:
    with (folder / f"{kind}.csv").open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(COLUMNS[kind].split())
        writer.writerows(rows)


def brokers(count: int) -> list[Row]:
    return [(f"P{number}", f"Broker {number}", "member") for number in range(count)]


def write_shares(folder: Path, count: int) -> list[str]:
    """Admit so many tenge shares. Returns their ISINs."""
    stems = [f"KZX{number + 1:08d}" for number in range(count)]
    isins = [stem + isin.calc_check_digit(stem) for stem in stems]
    write(folder, "products", ((one, f"Share {one}", "equity", "KZT", "aix") for one in isins))
    return isins


def tenge(tiyn: int) -> Decimal:
    return Decimal(tiyn).scaleb(-2)
