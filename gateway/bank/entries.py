"""Keep one entry for each payment, as the lines of one amount are grouped afresh."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields

from gateway.bank import identity
from gateway.bank.payers import Payers
from gateway.models import BankEntry, BankLine

Lines = list[BankLine]
SHARED_COLUMNS = [one.name for one in fields(identity.Line) if hasattr(BankLine, one.name)]


@dataclass
class Seen:
    """A payment as the documents now show it, with the entry that stands for it, if any does."""

    lines: Lines
    is_doubtful: bool = False
    entry: BankEntry | None = None

    @property
    def is_itemised(self) -> bool:
        return any(line.is_total for line in self.lines)


def described(line: BankLine, payers: Payers) -> identity.Line:
    return identity.Line(
        number=line.pk,
        payers=payers.named_by(line).participants,
        **{name: getattr(line, name) for name in SHARED_COLUMNS},
    )


def regroup(
    lines: Lines, entries: Sequence[BankEntry], payers: Payers
) -> tuple[list[Seen], list[BankEntry]]:
    """The payments among lines of one amount, and the entries that none of them needs."""
    by_number = {line.pk: line for line in lines}
    groups, doubts = identity.payments(described(line, payers) for line in lines)
    found = [Seen([by_number[one.number] for one in group]) for group in groups]
    found += [Seen([by_number[one.number]], is_doubtful=True) for one in doubts]
    spare = {one.pk: one for one in entries if not one.is_void}
    # An entry stays with its lines if it can. One whose lines have gone over to another payment's
    # entry stands for a payment that is left without: its money has come in already.
    for choose in (_own_entries, _any_entries):
        for seen in found:
            if not seen.entry and spare:
                fitting = (one for one in choose(seen, spare) if _fits(seen, one, payers))
                if entry := next(fitting, None):
                    seen.entry = spare.pop(entry.pk)
    return found, list(spare.values())


def _own_entries(seen: Seen, spare: dict[int, BankEntry]) -> list[BankEntry]:
    own = [spare[line.entry_id] for line in seen.lines if line.entry_id in spare]
    return sorted(own, key=lambda one: (not one.credited, one.is_doubtful, one.pk))


def _any_entries(seen: Seen, spare: dict[int, BankEntry]) -> Iterator[BankEntry]:
    day = seen.lines[0].day
    near = (one for one in spare.values() if abs(one.booked_on - day) <= identity.FEW_DAYS)
    return (one for one in near if seen.is_doubtful <= one.is_doubtful)


def _fits(seen: Seen, entry: BankEntry, payers: Payers) -> bool:
    if entry.is_doubtful and not (entry.unexplained_minor or entry.credited or seen.is_doubtful):
        return False  # Staff dismissed it as a repeat, and it has turned out not to be one.
    if any(line.entry_id == entry.pk for line in seen.lines) or not entry.credited:
        return True
    payer = payers.of(seen.lines)
    return payer is None or any(party == payer for party, _size in entry.credited)


def by_amount(lines: Lines) -> dict[tuple[str, int], Lines]:
    found = defaultdict(list)
    for line in lines:
        found[line.currency, line.amount_minor].append(line)
    return found
