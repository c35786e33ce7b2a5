"""A parsed bank statement or notification, in one form for every file format."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

from core.fields import UNPRINTABLE
from core.money import MAX_AMOUNT_MINOR, Money, from_minor, is_payable
from core.refusals import Invalid

NOTIFICATION_FORMATS = ("camt.052", "camt.054", "mt942")
NO_REFERENCE = {"", "NONREF", "NOTPROVIDED", "NOT PROVIDED", "EREF", "KREF+", "MREF", "PREF"}
# Two of a payment's other references: the bank's for a transaction, and the owner's in :61:.
TRANSACTION, OWNER = "transaction", "owner"


class Payment(NamedTuple):
    """One payment within an entry. A batch has several."""

    amount_minor: int
    end_to_end: str = ""
    # The narrative in the bank's own lines. A line break may or may not stand for a space.
    lines: tuple[str, ...] = ()
    counterparty_account: str = ""
    counterparty_name: str = ""
    # Pairs of a name and a reference.
    other_references: tuple[tuple[str, str], ...] = ()


@dataclass
class Entry:
    currency: str
    # Negative for a debit.
    amount_minor: int
    booked_on: date | None
    valued_on: date | None
    is_booked: bool
    is_reversal: bool
    bank_reference: str
    payments: list[Payment]


@dataclass
class BankStatement:
    """One page of a statement or a notice."""

    format: str
    account: str
    # What its pages have in common, and which of them this is.
    names: list[str] = field(default_factory=list)
    page: str = ""
    # The bank's running number of the statement, if it gives one.
    number: int | None = None
    # Its place in the file. The blocks of one camt message have the same.
    message: int = 0
    is_copy: bool = False
    entries: list[Entry] = field(default_factory=list)
    opening: dict[str, int] = field(default_factory=dict)
    closing: dict[str, int] = field(default_factory=dict)
    first_day: date | None = None
    last_day: date | None = None
    # Whether the closing balance stands for the end of the last day.
    is_final: bool = False
    # Whether it begins or ends with a balance that is carried between pages.
    is_fragment: bool = False
    # False if its control totals are not those of its entries, or its end is missing.
    is_complete: bool = True

    def booked(self, currency: str) -> list[Entry]:
        return [entry for entry in self.entries if entry.is_booked and entry.currency == currency]

    def require_whole_sums(self) -> None:
        sums = [*self.opening.items(), *self.closing.items()]
        for entry in self.entries:
            sums.append((entry.currency, entry.amount_minor))
            sums += [(entry.currency, one.amount_minor) for one in entry.payments]
        for currency, minor in sums:
            if not is_payable(money := Money(minor, currency)):
                raise Invalid(
                    "The statement has {money}, but {currency} has no decimals.",
                    money=money,
                    currency=currency,
                )

    def adds_up(self, currency: str) -> bool | None:
        if currency not in self.opening or currency not in self.closing:
            return None
        moved = sum(entry.amount_minor for entry in self.booked(currency))
        return self.opening[currency] + moved == self.closing[currency]


def reference(value: str | None) -> str:
    return "" if (value or "").strip().upper() in NO_REFERENCE else clean(value or "")[:100]


def references(stated: dict[str, str]) -> tuple[tuple[str, str], ...]:
    return tuple((name, found) for name, text in stated.items() if (found := reference(text)))


def running_number(text: str) -> int | None:
    return int(text) if re.fullmatch(r"\s*[0-9]{1,18}\s*", text) else None


def clean(value: str) -> str:
    return " ".join(UNPRINTABLE.sub(" ", value).split())


def read_amount(text: str, line: int) -> int:
    """Parse an amount with a decimal point or comma, and no separators but spaces."""
    plain = "".join(text.split()).replace(",", ".")
    if re.fullmatch(r"[+-]?([0-9]{1,30}\.?[0-9]{0,30}|\.[0-9]{1,30})", plain):
        size = Fraction(Decimal(plain)) * 100
        if size.denominator == 1 and abs(size) <= MAX_AMOUNT_MINOR:
            return int(size)
    raise Invalid(
        "Line {line}: “{text}” is not an amount with up to two decimals.",
        line=line,
        text=clean(text)[:40],
    )


def invalid_date(text: str, line: int) -> Invalid:
    return Invalid("Line {line}: “{text}” is not a date.", line=line, text=clean(text)[:40])


def summarise(statements: Sequence[BankStatement]) -> dict[str, dict[str, Any]]:
    by_currency = defaultdict(list)
    for statement in statements:
        for currency in sorted(
            {*statement.opening, *statement.closing, *(e.currency for e in statement.entries)}
        ):
            by_currency[currency].append(statement)
    summary = {}
    for currency, concerned in by_currency.items():
        amounts = [entry.amount_minor for one in concerned for entry in one.booked(currency)]
        checks = [check for one in concerned if (check := one.adds_up(currency)) is not None]
        summary[currency] = {
            "booked_entries": len(amounts),
            "credits": str(from_minor(sum(amount for amount in amounts if amount > 0))),
            "debits": str(from_minor(-sum(amount for amount in amounts if amount < 0))),
            "balances": all(checks) if checks else None,
            "pending_entries": sum(
                not entry.is_booked and entry.currency == currency
                for one in concerned
                for entry in one.entries
            ),
        }
    return summary


def all_add_up(statements: Sequence[BankStatement]) -> bool:
    return all(one.is_complete for one in statements) and all(
        figures["balances"] is not False for figures in summarise(statements).values()
    )
