"""Books the payments in the settlement bank's statements, each once however often it
is reported.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import date

from django.db.models import QuerySet

from cash import reconciliation
from cash.bank import duplicates, statement_gaps
from cash.bank.allocation import EntryAllocator, ParticipantMovement, return_to_bank
from cash.bank.batch_payments import BatchPayments, Lines
from cash.bank.entries import ReportedPayment, by_amount, regroup
from cash.bank.line_comparison import reference_stem
from cash.bank.lines import lines_of
from cash.bank.statements import NOTIFICATION_FORMATS, TRANSACTION, BankStatement, clean
from cash.kinds.invoice_payments import propose_payments
from cash.models import BankEntry, BankLine, NomineeAccount
from core import unit_of_work
from core.acts import Act
from core.documents import Link
from core.messages import msg
from core.refusals import NotAllowed
from depository.fields import CURRENCIES
from depository.notifications.notices import alert_staff


def require_own_accounts(statements: Sequence[BankStatement]) -> None:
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


def book_statements(
    act: Act, statements: Sequence[BankStatement]
) -> tuple[Counter[str], list[ParticipantMovement]]:
    """Returns how many payments were `new`, `known` or `pending`, and whose money moved."""
    for one in statements:
        one.require_whole_sums()
    booking = _Booking(act, lines_of(statements, act.day))
    booking.run()
    propose_payments(act)
    booking.counts["pending"] = sum(not e.is_booked for one in statements for e in one.entries)
    days = defaultdict(list)
    for one in statements:
        for currency, balance in one.closing.items():
            if one.is_final and one.last_day and not one.is_copy:
                marks = {"format": one.format, "number": one.number, "opened_on": one.first_day}
                reconciliation.compare_cash(act, one.last_day, currency, balance, **marks)
                days[currency].append(one.last_day)
    for currency, stated in days.items():
        if text := statement_gaps.numbering_gap(currency, min(stated), max(stated)):
            alert_staff(act, text, Link("", "list", "reconciliations"))
    waiting = BankEntry.objects.filter(unexplained_minor__gt=0)
    if booking.counts["new"] and (count := waiting.count()):
        text = msg("{count} bank {count:entry is|entries are} waiting in suspense.", count=count)
        alert_staff(act, text, Link("", "list", "suspense"))
    return booking.counts, booking.allocator.movements


class _Booking:
    """One run of booking.

    It loads all that it needs first, so that a long statement takes few queries.
    """

    def __init__(self, act: Act, shown: Lines) -> None:
        self.act, self.shown, self.counts = act, shown, Counter[str]()
        self.lines = _lines_near(shown)
        self.entries = unit_of_work.load(BankEntry, {line.entry_id for line in self.lines} - {None})
        self.allocator = EntryAllocator(act, shown)
        # By number: lines whose money is booked as a batch's total, and those whose money may be.
        self.covered: set[int] = set()
        self.doubted: set[int] = set()
        # The payments of the batches that are not booked as a whole.
        self.itemised: set[int] = set()

    def run(self) -> None:
        known = {(line.digest, line.place) for line in self.lines}
        for line in self.shown:
            if (line.digest, line.place) not in known:
                unit_of_work.save(line)
                self.lines.append(line)
        self.batches = BatchPayments(self.lines, self.allocator.payers)
        alike = by_amount(self.lines)
        # The largest first, so that a batch's total comes before its payments.
        for amount in sorted(alike, key=lambda key: (-abs(key[1]), key)):
            self._settle(alike[amount])
        for amount in by_amount(self.shown) | alike:
            for entry, own in self._with_lines(alike[amount]):
                self.allocator.explain(entry, own)
        self.allocator.follow_reversals(self.lines)
        payments = sum(not line.is_total for line in self.shown)
        self.counts["known"] = max(0, payments - self.counts["new"])

    def _settle(self, lines: Lines) -> None:
        lines = [line for line in lines if self._counts(line)]
        entries = {line.entry_id: self.entries[line.entry_id] for line in lines if line.entry_id}
        room = sum(not line.entry_id or entries[line.entry_id].is_void for line in lines)
        found, spare = regroup(lines, list(entries.values()), self.batches)
        for seen in found:
            is_total = self._is_batch_total(seen)
            if seen.entry and not is_total:
                self._confirm(seen, seen.entry)
            elif (
                room and not is_total
            ):  # There are no more new payments than lines that had no entry.
                self._enter(seen)
                room -= 1
            for line in seen.lines:
                if seen.entry and line.entry_id != seen.entry.pk:
                    line.entry_id = seen.entry.pk
                    unit_of_work.save(line)
        for entry in spare:
            if entry.is_doubtful:
                self._void(entry)

    def _counts(self, line: BankLine) -> bool:
        """A batch's single payment does not count if the batch's total is booked as a whole."""
        if line.entry_id:
            return True
        return line.pk not in self.covered and (line.part_of is None or line.pk in self.itemised)

    def _is_batch_total(self, seen: ReportedPayment) -> bool:
        """Whether this is a batch's total.

        Its payments then count instead, unless it is already allocated.
        """
        if seen.is_itemised:
            if not seen.entry or self._void(seen.entry):
                self.itemised |= {p.pk for one in seen.lines for p in self.batches.parts_of(one)}
                return True
            return False
        if not _is_stated(seen.lines) and any(line.pk in self.doubted for line in seen.lines):
            seen.is_doubtful = True
        if seen.is_doubtful:
            return False
        singles = self.batches.singles_under(seen.lines)
        if singles.add_up and _is_stated([*seen.lines, *singles.lines]):
            if not seen.entry or self._void(seen.entry):
                return True
            self.covered |= {line.pk for line in singles.lines}
        elif singles.add_up or (singles.lines and _is_stated(seen.lines)):
            # It is unclear whether this is their total, so whichever came later waits.
            if min(line.pk for line in seen.lines) < min(line.pk for line in singles.lines):
                self.doubted |= {line.pk for line in singles.lines}
            else:
                seen.is_doubtful = not _is_stated(singles.lines)
        return False

    def _confirm(self, seen: ReportedPayment, entry: BankEntry) -> None:
        is_settled = entry.is_doubtful and not seen.is_doubtful
        if is_settled or any(line.entry_id != entry.pk for line in seen.lines):
            entry.is_doubtful &= seen.is_doubtful
            _describe(entry, seen.lines)
            unit_of_work.save(entry)

    def _enter(self, seen: ReportedPayment) -> None:
        first = seen.lines[0]
        seen.entry = entry = BankEntry(
            account=first.account,
            currency=first.currency,
            amount_minor=first.amount_minor,
            unexplained_minor=abs(first.amount_minor),
            is_doubtful=seen.is_doubtful,
        )
        _describe(entry, seen.lines)
        unit_of_work.save(entry)
        self.entries[entry.pk] = entry
        self.allocator.receive(entry)
        self.counts["new"] += 1

    def _void(self, entry: BankEntry) -> bool:
        if is_untouched := entry.unexplained_minor == abs(entry.amount_minor):
            return_to_bank(self.act, entry, entry.unexplained_minor)
            entry.is_void = True
            unit_of_work.save(entry)
        return is_untouched

    def _with_lines(self, lines: Lines) -> list[tuple[BankEntry, Lines]]:
        own: dict[int, Lines] = {}
        for line in lines:
            if line.entry_id:
                own.setdefault(line.entry_id, []).append(line)
        return [(self.entries[number], own[number]) for number in sorted(own)]


def _is_stated(lines: Lines) -> bool:
    return any(line.format not in NOTIFICATION_FORMATS for line in lines)


def _describe(entry: BankEntry, lines: Lines) -> None:
    entry.booked_on, entry.is_reversal = lines[0].day, any(line.is_reversal for line in lines)
    stated = (line.bank_reference or line.other_references.get(TRANSACTION, "") for line in lines)
    entry.bank_reference = max(stated, key=len)
    entry.end_to_end = max((line.end_to_end for line in lines), key=len)
    entry.text = max((clean(" ".join(line.text)) for line in lines), key=len)


def _lines_near(shown: Lines) -> Lines:
    """The stored lines that could be the same payments, or be taken for those that are."""
    if not shown:
        return []
    days = [day for one in shown for day in (one.day, one.last_day)]
    margin = duplicates.HOLIDAYS + duplicates.FEW_DAYS
    recent = BankLine.objects.filter(day__range=(min(days) - margin, max(days) + margin))
    near = recent.filter(amount_minor__any=list(_related_amounts(shown, recent, min(days))))
    same_page = BankLine.objects.filter(digest__in={line.digest for line in shown})
    numbers = {*near.values_list("pk", flat=True), *same_page.values_list("pk", flat=True)}
    numbers |= {
        *BankLine.objects.filter(entry__in=near.values("entry")).values_list("pk", flat=True)
    }
    return list(unit_of_work.load(BankLine, sorted(numbers)).values())


def _related_amounts(shown: Lines, recent: QuerySet[BankLine], first_day: date) -> set[int]:
    """The new lines' amounts, and those that share a batch or one day's bank
    reference with them.
    """
    sizes: dict[object, set[int]] = defaultdict(set)
    for line in (*shown, *recent.filter(day__gte=first_day - duplicates.FEW_DAYS)):
        if line.is_total or line.part_of is not None:
            total = line.place if line.is_total else line.part_of
            sizes[line.digest, total].add(line.amount_minor)
        elif line.bank_reference:
            sizes[reference_stem(line.bank_reference), line.day].add(line.amount_minor)
    amounts = {line.amount_minor for line in shown}
    while more := [one for one in sizes.values() if one & amounts and one - amounts]:
        amounts.update(*more)
    return amounts
