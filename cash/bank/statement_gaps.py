"""Checks that the bank's statements cover a period without a gap."""

from datetime import date
from itertools import pairwise
from typing import NamedTuple

from django.db.models import Sum

from cash.models import BankEntry, BankLine, Reconciliation
from core.calendar import DAY
from core.messages import Message, msg
from core.models import load_calendar
from core.money import Money


class ClosingBalance(NamedTuple):
    day: date
    balance_minor: int


EMPTY_ACCOUNT = ClosingBalance(date.min, 0)


def missing_statements(currency: str, first: date, last: date) -> Message | None:
    """What must still be uploaded before every debit from `first` to `last` is known."""
    compared = Reconciliation.objects.filter(asset=currency).order_by("day", "pk")
    closings = compared.values_list("day", "theirs")
    before = closings.filter(day__lt=first).last() or closings.filter(day=first).last()
    reached = [ClosingBalance(*before) if before else EMPTY_ACCOUNT]
    stranded = None
    for one in map(ClosingBalance._make, closings.filter(day__gte=first)):
        # A statement for a longer period may begin at any closing of the run.
        if one in reached or any(_follows(currency, one, earlier) for earlier in reversed(reached)):
            if one.day >= last:
                return numbering_gap(currency, first, one.day)
            reached.append(one)
            stranded = None
        else:
            stranded = stranded or one
    if not stranded:
        return msg(
            "The database was restored to an earlier state. The withdrawal is held until the bank "
            "statement of {day} shows whether it was paid.",
            day=last,
        )
    if reached[-1] == EMPTY_ACCOUNT:
        return msg(
            "The database was restored to an earlier state. The withdrawal is held until every "
            "bank statement from {first} to {last} is imported. If the bank issued none for "
            "{first}, start with the one before.",
            first=first,
            last=stranded.day,
        )
    return msg(
        "The database was restored to an earlier state, and a bank statement is missing: the "
        "statement of {last} does not follow the balance of {money} on {first}. Upload those "
        "between, or one for the whole period.",
        first=reached[-1].day,
        last=stranded.day,
        money=Money(reached[-1].balance_minor, currency),
    )


def numbering_gap(currency: str, first: date, last: date) -> Message | None:
    """A statement whose movements add up to nothing leaves a gap only in numbers or in dates."""
    return _gap_in_numbers(currency, first, last) or _gap_in_dates(currency, first, last)


def _gap_in_dates(currency: str, first: date, last: date) -> Message | None:
    """Find a gap by dates. An opening balance dated before its statement shows where the previous
    statement ended.

    An opening balance of the same day shows nothing, since many banks make no statement for an idle
    day.
    """
    compared = Reconciliation.objects.filter(asset=currency).order_by("day", "pk")
    start = compared.filter(day__lt=first).values_list("day", flat=True).last() or first
    known, calendar = list(compared.filter(day__gte=start)), load_calendar()
    for earlier, later in pairwise(known):
        if later.number or earlier.day >= last or not later.opened_on:
            continue
        # Depending on the bank, that date is the previous closing's or the first day of a period.
        its_start = compared.filter(day=earlier.opened_on or date.min, day__lt=earlier.day)
        day = calendar.business_day_from(earlier.day + DAY)
        while day <= later.opened_on and any(_covers(one, day) for one in known):
            day = calendar.business_day_from(day + DAY)
        if day <= later.opened_on < later.day and (day < later.opened_on or its_start.exists()):
            return msg(
                "The bank's statement of {last} in {currency} opens on {opened}, and the one "
                "before it closed on {first}. Upload those between, or one for the whole period "
                "from {first}.",
                currency=currency,
                opened=later.opened_on,
                first=earlier.day,
                last=later.day,
            )
    return None


def _gap_in_numbers(currency: str, first: date, last: date) -> Message | None:
    """Some banks number by the day of the year, so an open day must be unaccounted for as well."""
    compared = Reconciliation.objects.filter(asset=currency).order_by("day", "number")
    start = compared.filter(day__lt=first).values_list("day", flat=True).last() or first
    known, calendar = list(compared.filter(day__gte=start)), load_calendar()
    # A bank may number each format apart, and send them side by side.
    older = compared.filter(day__lt=start, number__gt=0).order_by("format", "-day", "-number")
    latest = {one.format: one for one in older.distinct("format")}
    for later in (one for one in known if one.number):
        earlier, latest[later.format] = latest.get(later.format), later
        if not earlier or earlier.day >= last or not _leaves_a_number_out(earlier, later, known):
            continue
        day = calendar.business_day_from(max(start, earlier.day) + DAY)
        while day < later.day and any(_covers(one, day) for one in known):
            day = calendar.business_day_from(day + DAY)
        if day < later.day:
            return msg(
                "The bank's statement {later} of {last} in {currency} does not follow number "
                "{earlier} of {first}. Upload those between, or one for the whole period from "
                "{first}.",
                currency=currency,
                earlier=str(earlier.number),
                later=str(later.number),
                first=earlier.day,
                last=later.day,
            )
    return None


def _leaves_a_number_out(
    earlier: Reconciliation, later: Reconciliation, known: list[Reconciliation]
) -> bool:
    before, after = earlier.number or 0, later.number or 0
    # Many banks begin again at 1 each year.
    between = range(1 if after < before else before + 1, after)
    numbers = {one.number for one in known if one.number and earlier.day < one.day < later.day}
    return sum(number in between for number in numbers) < len(between)


def _covers(statement: Reconciliation, day: date) -> bool:
    """An opening balance may bear the day of the closing before it, so that day is not counted."""
    return statement.day == day or (statement.opened_on or day) < day < statement.day


def _follows(currency: str, one: ClosingBalance, earlier: ClosingBalance) -> bool:
    days = (earlier.day + DAY, one.day)
    entries = BankEntry.objects.filter(currency=currency, is_void=False, booked_on__range=days)
    moved = entries.aggregate(moved=Sum("amount_minor", default=0))["moved"]
    if earlier.balance_minor + moved == one.balance_minor:
        return True
    # A bank may date an entry outside its statement, whose own opening balance then decides.
    return BankLine.objects.filter(
        currency=currency,
        last_day__range=days,
        opening__endswith=f" {earlier.balance_minor}",
        closing=str(one.balance_minor),
    ).exists()
