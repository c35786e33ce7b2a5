"""Works out the cash receipts that a participant cannot count on, as they are forecast to fail."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import date

from fails.fault import Leg
from fails.legs import awaits_buyer, legs_of
from fails.models import BUYER, KNOCK_ON, Fail
from ledger.balances import PositionKey
from operations.models import LostReceipts
from settlement.earmarks import SEPARATOR
from settlement.models import GROSS, REPO, Obligation

# For each obligation, the participants who could settle it just by paying in more.
CurersByObligation = dict[int, frozenset[str]]
NOBODY = frozenset[str]()


def for_day(
    day: date,
    unsettled: Sequence[Obligation],
    fails: Sequence[Fail],
    free: Mapping[PositionKey, int],
    advanced: Counter[PositionKey],
) -> list[LostReceipts]:
    """A day's lost receipts, from the obligations, fails, balances and advances left over."""
    netted = [one for one in unsettled if one.stream != GROSS]
    early = [one for one in netted if (one.stream, one.settlement_date) != (REPO, day)]
    blamed = {(f.obligation_id, f.side): f.participant for f in fails if f.cause != KNOCK_ON}
    cures = _cures(netted, blamed, free)
    at_fault = {(number, party) for (number, _side), party in blamed.items()}
    in_all, in_main = (_to_replace(some, cures, at_fault, advanced) for some in (netted, early))
    return [
        LostReceipts(
            day=day,
            party=party,
            currency=currency,
            amount_minor=in_all[party, currency],
            in_main_cycle_minor=in_main[party, currency],
        )
        for party, currency in sorted(in_all | in_main)
        if SEPARATOR not in party
    ]


def _to_replace(
    unsettled: Iterable[Obligation],
    cures: CurersByObligation,
    at_fault: set[tuple[int, str]],
    advanced: Counter[PositionKey],
) -> Counter[PositionKey]:
    """The cash that each participant needs in place of receipts that will fail.

    Payments that others hold up offset only the receipts that others hold up.
    """
    by_itself, by_others, held_up, curable = (Counter[PositionKey]() for _each in range(4))
    for one in unsettled:
        for leg in (leg for leg in legs_of(one) if leg.side == BUYER):
            if one.payee not in cures[one.pk]:
                lost = by_itself if (one.pk, one.payee) in at_fault else by_others
                lost[leg.target] += leg.size
            if not one.held:
                paying = curable if one.payer in cures[one.pk] else held_up
                paying[leg.source] += leg.size
    # A held-up payment frees no cash if an advance would have funded it.
    spared = held_up - (advanced - curable)
    return by_others - spared + by_itself


def _cures(
    unsettled: Sequence[Obligation],
    blamed: Mapping[tuple[int, str], str],
    free: Mapping[PositionKey, int],
) -> CurersByObligation:
    everybody = frozenset(one.payer for one in unsettled)
    # A buyer lifts the hold on its trade by paying its agent.
    unpaid = {one.pk: frozenset([one.buyer]) for one in unsettled if awaits_buyer(one)}
    cures = {one.pk: NOBODY if one.held else everybody for one in unsettled} | unpaid
    surplus, receipts, lacking = Counter(free), defaultdict(list), list[Leg]()
    for leg in (leg for one in unsettled if cures[one.pk] for leg in legs_of(one)):
        if leg.source == leg.target:  # Both sides use the same agent.
            continue
        surplus[leg.source] -= leg.size
        surplus[leg.target] += leg.size
        receipts[leg.target].append(leg.obligation)
        is_to_agent = leg.side == BUYER and leg.obligation in unpaid
        if leg.size > free[leg.source] or (
            (leg.obligation, leg.side) in blamed and not is_to_agent
        ):
            lacking.append(leg)

    # Each pass follows the chains of fails one link further. The sets only shrink, so it ends.
    while True:
        refilled_by = {
            key: everybody.intersection(*(cures[number] for number in numbers))
            for key, numbers in receipts.items()
            if surplus[key] >= 0
        }
        before = cures.copy()
        for leg in lacking:
            payer = {leg.source[0]} if leg.side == BUYER else NOBODY
            cures[leg.obligation] &= refilled_by.get(leg.source, NOBODY) | payer
        if cures == before:
            return cures
