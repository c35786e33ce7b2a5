"""Finds the earlier credit that a bank's reversal undoes."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import timedelta

from cash.bank import duplicates, line_comparison
from cash.bank.line_comparison import ComparableLine
from cash.models import BankEntry

# One payment, or all those of a batch.
Credit = tuple[BankEntry, ...]
# After this, a single reference may have been used again.
MONTH = timedelta(days=31)


def find_reversed_credit(
    reversal: Sequence[ComparableLine], credits: Mapping[Credit, Sequence[ComparableLine]]
) -> Credit:
    """The credit whose references the reversal quotes, unless another holder's money could be
    meant.
    """
    quoted = defaultdict(list)
    for credit, lines in credits.items():
        pairs = [(one, other) for one in reversal for other in lines]
        is_earlier = credit[0].booked_on <= reversal[0].day + duplicates.FEW_DAYS
        if is_earlier and not any(_disagree(*pair) for pair in pairs):
            quoted[max(_weight(*pair) for pair in pairs)].append(credit)
    best = quoted[2] or quoted[1]
    holders = {str([entry.credited for entry in credit]) for credit in best}
    return best[-1] if len(holders) == 1 else ()


def _disagree(one: ComparableLine, other: ComparableLine) -> bool:
    return (
        line_comparison.contradict(one, other)
        or line_comparison.same_end_to_end(one, other) is False
    )


def _weight(reversal: ComparableLine, credit: ComparableLine) -> int:
    """How many references the two share, up to two. Zero if that could be chance."""
    shared = line_comparison.shared_references(reversal, credit)
    age = abs(reversal.day - credit.day)
    if all(map(line_comparison.is_counter, shared)):
        is_believed = not age or (age <= MONTH and bool(reversal.payers & credit.payers))
    else:
        is_believed = age <= MONTH or len(shared) > 1
    return min(2, len(shared)) if is_believed else 0
