"""Keeps one bank entry for each payment when the lines of one amount are regrouped."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from cash.bank import duplicates
from cash.bank.batch_payments import BatchPayments, Lines
from cash.bank.payers import PayerDirectory
from cash.models import BankEntry


@dataclass
class ReportedPayment:
    """A payment as the documents now show it, with the entry that stands for it, if any does."""

    lines: Lines
    is_doubtful: bool = False
    entry: BankEntry | None = None

    @property
    def is_itemised(self) -> bool:
        return not self.is_doubtful and any(line.is_total for line in self.lines)


def regroup(
    lines: Lines, entries: Sequence[BankEntry], batches: BatchPayments
) -> tuple[list[ReportedPayment], list[BankEntry]]:
    """The payments among lines of one amount, and the entries that none of them needs."""
    by_number = {line.pk: line for line in lines}
    groups, doubts = duplicates.group_payments(map(batches.described, lines))
    sure = [ReportedPayment([by_number[one.number] for one in group]) for group in groups]
    found = sure + [ReportedPayment([by_number[one.number]], is_doubtful=True) for one in doubts]
    spare = {one.pk: one for one in entries if not one.is_void}

    def give(seen: ReportedPayment, choices: Iterable[BankEntry]) -> None:
        fitting = (one for one in choices if _fits(seen, one, batches.payers))
        if not seen.entry and (entry := next(fitting, None)):
            seen.entry = spare.pop(entry.pk)

    # An entry stays with its lines if it can. An entry whose lines moved to another payment is
    # reused for a payment that has none, since its money has come in already. So credited entries
    # are assigned before a doubtful entry is confirmed, which would credit more.
    for seen in sure:
        plain = [line for line in seen.lines if not line.is_total]
        give(seen, (one for one in _own_entries(plain, spare) if not one.is_doubtful))
    for seen in sure:
        if not seen.entry and spare and batches.payers.of(seen.lines):
            give(seen, (one for one in _any_entries(seen, spare) if one.credited))
    for seen in found:
        give(seen, _own_entries(seen.lines, spare))
    for seen in found:
        if not seen.is_itemised:
            give(seen, _any_entries(seen, spare))
    return found, list(spare.values())


def _own_entries(lines: Lines, spare: dict[int, BankEntry]) -> list[BankEntry]:
    own = [spare[line.entry_id] for line in lines if line.entry_id in spare]
    return sorted(own, key=lambda one: (not one.credited, one.is_doubtful, one.pk))


def _any_entries(seen: ReportedPayment, spare: dict[int, BankEntry]) -> Iterator[BankEntry]:
    day = seen.lines[0].day
    near = (one for one in spare.values() if abs(one.booked_on - day) <= duplicates.FEW_DAYS)
    return (one for one in near if seen.is_doubtful <= one.is_doubtful)


def _fits(seen: ReportedPayment, entry: BankEntry, payers: PayerDirectory) -> bool:
    if entry.is_doubtful and not (entry.unexplained_minor or entry.credited or seen.is_doubtful):
        return False  # Staff dismissed it as a duplicate, and it has turned out not to be one.
    if any(line.entry_id == entry.pk for line in seen.lines) or not entry.credited:
        return True
    payer = payers.of(seen.lines)
    return payer is None or any(party == payer for party, _size in entry.credited)


def by_amount(lines: Lines) -> dict[tuple[str, int], Lines]:
    found = defaultdict(list)
    for line in lines:
        found[line.currency, line.amount_minor].append(line)
    return found
