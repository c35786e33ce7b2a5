"""Works out how much of a trade had settled before one of its parts, and how much remained."""

from collections.abc import Collection, Mapping, Sequence
from math import floor

from core import booking_time
from ledger import balances
from ledger.models import SETTLEMENT_CAUSES
from settlement.models import CANCELLED, MAIN, SETTLED, Obligation


def late_entries(parts: Collection[Obligation]) -> dict[str, int]:
    """By reference, the journal entry of each part that settled after its day's main cycle."""
    late = [one for one in parts if one.settled_in != MAIN]
    if not (days := [one.settled_on for one in late if one.settled_on]):
        return {}
    period = booking_time.statement_period(min(days), max(days))
    posted = balances.movements_between(list({one.seller_account for one in late}), *period).filter(
        reference__any=[one.reference for one in late], entry__cause__in=SETTLEMENT_CAUSES
    )
    return dict(posted.values_list("reference", "entry"))


def before_and_after(
    one: Obligation, others: Sequence[Obligation], whole: Obligation, entries: Mapping[str, int]
) -> tuple[int, int]:
    """The other parts' quantities, in this part's units. In one entry, the whole comes last."""

    def turn(part: Obligation) -> tuple[object, ...]:
        return part.settled_on, entries.get(part.reference, 0), part.pk == whole.pk, part.pk

    before = after = 0
    for other in others:
        if other.status == CANCELLED or other.is_redeemed:
            continue
        # A split may have come between the two settlements.
        units = floor(other.exact_quantity / one.split_factor)
        if other.status == SETTLED and turn(other) < turn(one):
            before += units
        else:
            after += units
    return before, after
