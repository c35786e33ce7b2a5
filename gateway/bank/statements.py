"""A bank's statement or notification, whatever format it came in."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any, NamedTuple

from core.money import from_minor


class Payment(NamedTuple):
    """One payment within an entry. A batch has several."""

    amount_minor: int
    end_to_end: str
    text: str
    counterparty_account: str


@dataclass
class Entry:
    currency: str
    # Negative for a debit.
    amount_minor: int
    booked_on: date | None
    is_booked: bool
    is_reversal: bool
    bank_reference: str
    payments: list[Payment]

    @property
    def end_to_end(self) -> str:
        return self.payments[0].end_to_end if len(self.payments) == 1 else ""

    @property
    def text(self) -> str:
        return " | ".join(filter(None, (payment.text for payment in self.payments)))


@dataclass
class Statement:
    format: str
    # The same for a statement that is sent again, and different for the next one.
    identity: str
    account: str
    entries: list[Entry] = field(default_factory=list)
    opening: dict[str, int] = field(default_factory=dict)
    closing: dict[str, int] = field(default_factory=dict)
    # The day whose end the closing balance stands for, unless it is an interim one.
    closed_on: date | None = None

    def booked(self, currency: str) -> list[Entry]:
        return [entry for entry in self.entries if entry.is_booked and entry.currency == currency]

    def adds_up(self, currency: str) -> bool | None:
        if currency not in self.opening or currency not in self.closing:
            return None
        moved = sum(entry.amount_minor for entry in self.booked(currency))
        return self.opening[currency] + moved == self.closing[currency]


def summarise(statements: Sequence[Statement]) -> dict[str, dict[str, Any]]:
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


def all_add_up(statements: Sequence[Statement]) -> bool:
    return all(figures["balances"] is not False for figures in summarise(statements).values())
