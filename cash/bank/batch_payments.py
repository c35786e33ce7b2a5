"""Links the total of a bank's batch payment with its single payments, so that the money counts
once.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from cash.bank import line_comparison
from cash.bank.payers import PayerDirectory
from cash.models import BankLine

Lines = list[BankLine]


class PossibleParts(NamedTuple):
    """Smaller payments that bear a line's bank reference, so that it may be their total."""

    lines: Lines
    add_up: bool


class BatchPayments:
    def __init__(self, lines: Sequence[BankLine], payers: PayerDirectory) -> None:
        self.payers = payers
        self._described: dict[int, line_comparison.ComparableLine] = {}
        self._parts: dict[tuple[str, int], Lines] = defaultdict(list)
        self._bearing: dict[tuple[str, str], Lines] = defaultdict(list)
        self._sized: dict[int, Lines] = defaultdict(list)
        self._on_page = {(line.digest, line.amount_minor) for line in lines}
        for line in lines:
            self._sized[line.amount_minor].append(line)
            if line.part_of is not None:
                self._parts[line.digest, line.part_of].append(line)
            elif line.bank_reference and not line.is_total:
                self._bearing[
                    line.currency, line_comparison.reference_stem(line.bank_reference)
                ].append(line)

    def parts_of(self, total: BankLine) -> Lines:
        return self._parts.get((total.digest, total.place), [])

    def described(self, line: BankLine) -> line_comparison.ComparableLine:
        """A total's payers are those of its parts, if all of them are known."""
        if line.pk not in self._described:
            found = self.payers.describe(line)
            named = [self.described(part).payers for part in self.parts_of(line)]
            if named and all(named):
                found = replace(found, payers=frozenset().union(*named))
            self._described[line.pk] = found
        return self._described[line.pk]

    def singles_under(self, lines: Lines) -> PossibleParts:
        """The smaller payments that may make up a payment that no document calls a batch."""
        size = lines[0].amount_minor
        found = {
            single.pk: single
            for line in lines
            for single in self._bearing.get(
                (line.currency, line_comparison.reference_stem(line.bank_reference)), ()
            )
            if 0 < single.amount_minor * size < size * size
            and (line.digest, single.amount_minor) not in self._on_page
            and line.first_day <= single.day <= line.last_day
            and line.is_reversal == single.is_reversal
            and line_comparison.shared_bank_references(self.described(line), self.described(single))
        }
        singles = [one for one in found.values() if not self._is_shown_beside(one, lines)]
        # A total may quote the details of just one of its payments.
        if all(self._contradicts(one, lines) for one in singles):
            return PossibleParts([], add_up=False)
        sums = Counter[str]()
        for one in singles:
            sums[one.digest] += one.amount_minor
            sums[one.format] += one.amount_minor
        return PossibleParts(singles, add_up=size in sums.values())

    def _is_shown_beside(self, single: BankLine, lines: Lines) -> bool:
        """A document that shows both amounts proves that neither contains the other."""
        return any(
            line_comparison.in_one_document(self.described(line), self.described(other))
            for other in self._sized[single.amount_minor]
            for line in lines
        )

    def _contradicts(self, single: BankLine, lines: Lines) -> bool:
        return any(
            line_comparison.contradict(self.described(single), self.described(o)) for o in lines
        )
