"""Decides which party is at fault for an unsettled obligation (Procedures, Attachment 2, 3.2).

It uses no database.
"""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import datetime
from fractions import Fraction
from typing import NamedTuple

Key = tuple[str, str]


class Leg(NamedTuple):
    """What one side of an unsettled obligation has to deliver."""

    obligation: int
    side: str
    source: Key
    target: Key
    size: int
    traded_at: datetime
    # Whether it goes to another account of the same participant.
    is_internal: bool = False


class LostReceipt(NamedTuple):
    """A receipt that left the cycles. It still excuses what was traded before that."""

    obligation: int
    target: Key
    # In today's units, unrounded.
    size: Fraction
    withdrawn_at: datetime


def use_up(
    lost: Sequence[LostReceipt], delivery: Leg, size: Fraction, waited_on: Collection[int]
) -> list[LostReceipt]:
    """What is left of the receipts once a delivery has ended for lack of them, oldest first."""
    left = []
    for one in lost:
        excused = one.obligation in waited_on and delivery.traded_at < one.withdrawn_at
        used = min(size, one.size) if excused and one.target == delivery.source else 0
        size -= used
        left.append(one._replace(size=one.size - used))
    return [one for one in left if one.size]


def legs_at_fault(
    legs: Sequence[Leg],
    free: Mapping[Key, int],
    lost: Sequence[LostReceipt] = (),
    known: Iterable[Leg] = (),
) -> set[Leg]:
    """The legs whose deliverer is to blame.

    Balances after the cycle and the unsettled legs give the same shortfall as the balances before
    it and all legs would, since whatever settled has moved from the one to the other.
    """
    shortfall: Counter[Key] = Counter()
    deliveries, lost_at, by_obligation = defaultdict(list), defaultdict(list), defaultdict(list)
    for leg in legs:
        shortfall[leg.source] += leg.size
        shortfall[leg.target] -= leg.size
        deliveries[leg.source].append(leg)
        by_obligation[leg.obligation].append(leg)
    for receipt in lost:
        lost_at[receipt.target].append(receipt)

    found: set[Leg] = set()
    fresh, to_judge = list(known), set(deliveries)
    while fresh or to_judge:
        for leg in fresh:
            found.add(leg)
            shortfall[leg.source] -= leg.size * (leg.source != leg.target)
            # Nobody is excused by what it has itself failed to deliver, nor by its proceeds.
            for missed in by_obligation[leg.obligation]:
                if missed.source != missed.target and (missed.side != leg.side or leg.is_internal):
                    shortfall[missed.target] += missed.size
                    to_judge.add(missed.target)
        fresh = []
        for key in to_judge:
            open_legs = [leg for leg in deliveries.get(key, ()) if leg not in found]
            fresh += _judge_position(open_legs, shortfall[key] - free.get(key, 0), lost_at[key])
        to_judge = set()
    return found


def _judge_position(
    legs: list[Leg], shortfall: int | Fraction, lost: list[LostReceipt]
) -> list[Leg]:
    blamed: list[Leg] = []
    for receipt in sorted(lost, key=lambda receipt: receipt.withdrawn_at, reverse=True):
        later = [leg for leg in legs if leg.traded_at >= receipt.withdrawn_at]
        legs = [leg for leg in legs if leg.traded_at < receipt.withdrawn_at]
        # The later ones are judged first, and so have the first claim on what is there.
        later = legs_to_blame(later, shortfall - sum(leg.size for leg in legs))
        shortfall -= receipt.size + sum(leg.size for leg in later)
        blamed += later
    return blamed + legs_to_blame(legs, shortfall)


def legs_to_blame(legs: Iterable[Leg], shortfall: int | Fraction) -> list[Leg]:
    """The smallest leg that covers the remaining shortfall, else the largest; of equals, the
    newest.
    """
    if shortfall <= 0:
        return []
    newest_first = sorted(legs, key=lambda leg: (leg.traded_at, leg.obligation), reverse=True)
    remaining = sorted(newest_first, key=lambda leg: leg.size)
    chosen = []
    while shortfall > 0 and remaining:
        wanted = min(shortfall, remaining[-1].size)
        chosen.append(remaining.pop(bisect_left(remaining, wanted, key=lambda leg: leg.size)))
        shortfall -= chosen[-1].size
    return chosen
