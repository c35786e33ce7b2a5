"""Turns parsed bank statements into stored lines, one for each payment that they show."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date, timedelta

from cash.bank.statements import BankStatement, Entry, clean
from cash.models import BankLine
from core.calendar import DAY

LONG_WEEKEND = timedelta(days=4)


def lines_of(statements: Sequence[BankStatement], today: date) -> list[BankLine]:
    """A page that comes again gives the same digest and places."""
    messages = defaultdict(list)
    for one in statements:
        if not one.is_copy:
            messages[one.message].append(one)
    found: dict[tuple[str, int], BankLine] = {}
    for blocks in messages.values():
        # A message's own name is left out, since a bank may send it again under a new one.
        content = [(b.format, b.account, b.names[:1], b.page, b.opening, b.entries) for b in blocks]
        digest = hashlib.sha256(repr(content).encode()).hexdigest()
        lines = (
            line
            for block in blocks
            for entry in block.entries
            if entry.is_booked and entry.amount_minor
            for line in _of_entry(block, entry, today)
        )
        total = 0
        for place, line in enumerate(lines):
            line.digest, line.place = digest, place
            total = place if line.is_total else total
            line.part_of = None if line.part_of is None else total
            found.setdefault((digest, place), line)
    return list(found.values())


def _of_entry(statement: BankStatement, entry: Entry, today: date) -> Iterator[BankLine]:
    day = entry.booked_on or entry.valued_on or statement.last_day or today
    first_day, last_day = _days_stated(statement, entry, day)
    opening = statement.opening.get(entry.currency)
    common = {
        "format": statement.format,
        "account": statement.account.replace(" ", "").upper(),
        "page": statement.page[:20],
        "names": [clean(name)[:100] for name in statement.names],
        "opening": "" if opening is None else f"{statement.first_day} {opening}",
        "closing": str(statement.closing.get(entry.currency, "")),
        "is_fragment": statement.is_fragment,
        "bank_reference": entry.bank_reference,
        "currency": entry.currency,
        "day": day,
        "is_booking_day": bool(entry.booked_on),
        "first_day": first_day,
        "last_day": last_day,
        "is_reversal": entry.is_reversal,
    }
    if is_batch := len(entry.payments) > 1:
        yield BankLine(amount_minor=entry.amount_minor, is_total=True, **common)
    for one in entry.payments:
        yield BankLine(
            amount_minor=one.amount_minor if entry.amount_minor > 0 else -one.amount_minor,
            other_references=dict(one.other_references),
            end_to_end=one.end_to_end,
            text=["".join(c if c.isprintable() else " " for c in line) for line in one.lines],
            payer_account=one.counterparty_account[:100],
            payer_name=one.counterparty_name[:140],
            part_of=0 if is_batch else None,
            **common,
        )


def _days_stated(statement: BankStatement, entry: Entry, day: date) -> tuple[date, date]:
    """The days whose statement a line belongs to."""
    last = statement.last_day or day
    first = min(last, statement.first_day or last)
    if statement.format != "1c" and last - first <= LONG_WEEKEND:
        first = min(last, first + DAY)  # Many banks date the opening balance the day before.
    return (day, day) if entry.booked_on and first <= day <= last else (first, last)
