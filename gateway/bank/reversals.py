"""Which credit a reversal undoes."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import timedelta

from gateway.bank import comparing, identity
from gateway.bank.comparing import Line
from gateway.models import BankEntry

# One payment, or all those of a batch.
Credit = tuple[BankEntry, ...]
# After this, a single reference may have been used again.
MONTH = timedelta(days=31)


def undone_by(reversal: Sequence[Line], credits: Mapping[Credit, Sequence[Line]]) -> Credit:
    """The credit whose references it quotes, if no other's money could be meant."""
    quoted = defaultdict(list)
    for credit, lines in credits.items():
        pairs = [(one, other) for one in reversal for other in lines]
        is_earlier = credit[0].booked_on <= reversal[0].day + identity.FEW_DAYS
        if is_earlier and not any(_disagree(*pair) for pair in pairs):
            quoted[max(_weight(*pair) for pair in pairs)].append(credit)
    best = quoted[2] or quoted[1]
    holders = {str([entry.credited for entry in credit]) for credit in best}
    return best[-1] if len(holders) == 1 else ()


def _disagree(one: Line, other: Line) -> bool:
    return comparing.contradict(one, other) or comparing.same_end_to_end(one, other) is False


def _weight(reversal: Line, credit: Line) -> int:
    """How many references tie them, up to two. None, if that could be chance."""
    shared = comparing.shared_references(reversal, credit)
    age = abs(reversal.day - credit.day)
    if all(map(comparing.is_counter, shared)):
        is_believed = not age or (age <= MONTH and bool(reversal.payers & credit.payers))
    else:
        is_believed = age <= MONTH or len(shared) > 1
    return min(2, len(shared)) if is_believed else 0
