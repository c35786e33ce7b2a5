"""Book the settlement bank's payments, each once."""

from collections import Counter
from collections.abc import Sequence
from datetime import date

from django.db.models import Q

from core import batch
from core.acts import Act
from core.phrases import say
from core.refusals import NotAllowed
from core.sheets import Link
from depository.fields import CURRENCIES
from depository.notices import alert_staff
from gateway import reconciliation
from gateway.bank import identity
from gateway.bank.entries import Lines, Seen, by_amount, regroup
from gateway.bank.explaining import Explainer, Movement, return_to_bank
from gateway.bank.lines import lines_of
from gateway.bank.statements import Statement, clean
from gateway.models import BankEntry, BankLine, NomineeAccount


def require_ours(statements: Sequence[Statement]) -> None:
    accounts = dict(NomineeAccount.objects.values_list("currency", "iban"))
    for statement in statements:
        account = statement.account.replace(" ", "").upper()
        kept_in = {currency for currency, iban in accounts.items() if iban in account}
        for currency in {entry.currency for entry in statement.entries} | set(statement.closing):
            if currency not in CURRENCIES.on(date.max):
                raise NotAllowed(
                    "{currency} is not a settlement currency (5.1.5).", currency=currency
                )
            if currency not in kept_in and (kept_in or currency in accounts):
                raise NotAllowed(
                    "Account {account} is not the depository's account in {currency}.",
                    account=statement.account,
                    currency=currency,
                )


def book(act: Act, statements: Sequence[Statement]) -> tuple[Counter[str], list[Movement]]:
    """Returns how many payments were `new`, `known` or `pending`, and whose money moved."""
    booking = _Booking(act, lines_of(statements, act.day))
    booking.run()
    booking.counts["pending"] = sum(not e.is_booked for one in statements for e in one.entries)
    for one in statements:
        for currency, balance in one.closing.items():
            if one.is_final and one.last_day and not one.is_copy:
                with batch.as_far_as_memory_goes():
                    reconciliation.compare_cash(act, one.last_day, currency, balance)
    waiting = BankEntry.objects.filter(unexplained_minor__gt=0)
    if booking.counts["new"] and (count := waiting.count()):
        text = say("Bank entries that wait in suspense: {count}.", count=count)
        alert_staff(act, text, Link("", "list", "suspense"))
    return booking.counts, booking.explainer.movements


class _Booking:
    """It reads all that it needs first, so that a preview can do the rest in memory."""

    def __init__(self, act: Act, shown: Lines) -> None:
        self.act, self.shown, self.counts = act, shown, Counter[str]()
        self.lines = _lines_near(shown)
        self.entries = batch.load(BankEntry, {line.entry_id for line in self.lines} - {None})
        self.explainer = Explainer(act, shown)
        # The totals whose money was dealt with before their payments were known.
        self.dealt_with: set[tuple[str, int | None]] = set()

    def run(self) -> None:
        known = {(line.digest, line.place) for line in self.lines}
        self.fresh = {id(line) for line in self.shown if (line.digest, line.place) not in known}
        for line in self.shown:
            if id(line) in self.fresh:
                batch.save(line)
                self.lines.append(line)
        alike = by_amount(self.lines)
        # The largest first, so that a batch's total comes before its payments.
        for amount in sorted(by_amount(self.shown), key=lambda key: (-abs(key[1]), key)):
            self._settle(alike[amount])
        for lines in by_amount(self.shown).values():
            for entry, own in self._with_lines(alike[lines[0].currency, lines[0].amount_minor]):
                self.explainer.explain(entry, own)
        self.explainer.follow_reversals(self.lines)
        payments = sum(not line.is_total for line in self.shown)
        self.counts["known"] = payments - self.counts["new"]

    def _settle(self, lines: Lines) -> None:
        if not (room := sum(id(line) in self.fresh for line in lines)):
            return
        lines = [line for line in lines if self._counts(line)]
        entries = {line.entry_id: self.entries[line.entry_id] for line in lines if line.entry_id}
        found, spare = regroup(lines, list(entries.values()), self.explainer.payers)
        for seen in found:
            if seen.is_itemised:
                self._itemise(seen)
            elif seen.entry:
                self._confirm(seen, seen.entry)
            elif room:  # A file brings no more payments than it has new lines.
                self._enter(seen)
                room -= 1
            for line in seen.lines:
                if seen.entry and line.entry_id != seen.entry.pk:
                    line.entry_id = seen.entry.pk
                    batch.save(line)
        for entry in spare:
            if entry.is_doubtful:
                self._void(entry)

    def _counts(self, line: BankLine) -> bool:
        """A batch's payment does not, if the batch's total is booked as a whole."""
        if id(line) in self.fresh:
            return (line.digest, line.part_of) not in self.dealt_with
        return line.part_of is None or line.entry_id is not None

    def _itemise(self, seen: Seen) -> None:
        if seen.entry and not self._void(seen.entry):
            self.dealt_with |= {(line.digest, line.place) for line in seen.lines}

    def _confirm(self, seen: Seen, entry: BankEntry) -> None:
        entry.is_doubtful &= seen.is_doubtful
        if any(id(line) in self.fresh or line.entry_id != entry.pk for line in seen.lines):
            _describe(entry, seen.lines)
        batch.save(entry)

    def _enter(self, seen: Seen) -> None:
        first = seen.lines[0]
        seen.entry = entry = BankEntry(
            account=first.account,
            currency=first.currency,
            amount_minor=first.amount_minor,
            unexplained_minor=abs(first.amount_minor),
            is_doubtful=seen.is_doubtful,
        )
        _describe(entry, seen.lines)
        batch.save(entry)
        self.entries[entry.pk] = entry
        self.explainer.receive(entry)
        self.counts["new"] += 1

    def _void(self, entry: BankEntry) -> bool:
        if is_untouched := entry.unexplained_minor == abs(entry.amount_minor):
            return_to_bank(self.act, entry, entry.unexplained_minor)
            entry.is_void = True
            batch.save(entry)
        return is_untouched

    def _with_lines(self, lines: Lines) -> list[tuple[BankEntry, Lines]]:
        own: dict[int, Lines] = {}
        for line in lines:
            if line.entry_id:
                own.setdefault(line.entry_id, []).append(line)
        return [(self.entries[number], own[number]) for number in sorted(own)]


def _describe(entry: BankEntry, lines: Lines) -> None:
    entry.booked_on, entry.is_reversal = lines[0].day, any(line.is_reversal for line in lines)
    entry.bank_reference = max((line.bank_reference for line in lines), key=len)
    entry.end_to_end = max((line.end_to_end for line in lines), key=len)
    entry.text = max((clean(" ".join(line.text)) for line in lines), key=len)


def _lines_near(shown: Lines) -> Lines:
    """The stored lines that could be the same payments, or be taken for those that are."""
    if not shown:
        return []
    days, margin = [day for one in shown for day in (one.day, one.last_day)], 2 * identity.FEW_DAYS
    near = BankLine.objects.filter(
        amount_minor__any=list({line.amount_minor for line in shown}),
        day__range=(min(days) - margin, max(days) + margin),
    )
    same_page = Q(digest__in={line.digest for line in shown})
    numbers = {*near.values_list("pk", flat=True)}
    numbers |= {*BankLine.objects.filter(same_page).values_list("pk", flat=True)}
    numbers |= {
        *BankLine.objects.filter(entry__in=near.values("entry")).values_list("pk", flat=True)
    }
    return list(batch.load(BankLine, sorted(numbers)).values())
