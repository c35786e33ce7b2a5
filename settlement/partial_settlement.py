"""Partial settlement in the day's last batch, where both accounts have opted in."""

import time
from collections import Counter, defaultdict
from collections.abc import Iterable
from decimal import Decimal
from itertools import chain

from core import unit_of_work
from core.acts import Act
from core.database import oldest_first
from core.money import KZT, round_down, round_half_up
from depository.models import Account, Rate
from ledger.balances import PositionKey
from settlement import claim_changes, earmarks, gross
from settlement.cycles import CycleOutcome
from settlement.models import EXCHANGE, LATE, Cycle, Obligation, Total
from settlement.obligations import split

# Each pass can pay for another. The bound stops a circle from passing one share round and round.
PASSES = 5
METHOD = "partial"


def settle_parts(act: Act, outcome: CycleOutcome) -> None:
    willing = list(Account.objects.filter(settles_in_part=True).values_list("code", flat=True))
    if not willing:
        return
    started, rates = time.perf_counter(), Rate.all_at(act.as_of)

    def value_minor(obligations: Iterable[Obligation]) -> int:
        return round_half_up(
            sum(one.amount_minor * rates.get(one.currency, 1) for one in obligations), KZT
        )

    due = _candidates(outcome)
    count, value_due = len(due), value_minor(due)
    if settled := _settle_in_passes(act, outcome, willing):
        # The batch's own row is written by now, and is never changed.
        Cycle.objects.create(
            day=act.day,
            at=act.at,
            kind=LATE,
            method=METHOD,
            due=count,
            settled=len(settled),
            value_due_minor=value_due,
            value_settled_minor=value_minor(chain.from_iterable(settled.values())),
            bound_minor=value_due,
            one_by_one_minor=0,
            seconds=Decimal(f"{time.perf_counter() - started:.3f}"),
        )


def _candidates(outcome: CycleOutcome) -> list[Obligation]:
    rows = oldest_first(outcome.unsettled.filter(held=False, earmark=None))
    return [unit_of_work.identity_map(one) for one in rows]


def _settle_in_passes(
    act: Act, outcome: CycleOutcome, willing: list[str]
) -> dict[int, list[Obligation]]:
    """The parts that have settled, by the obligation that they came from."""
    settled = defaultdict(list)
    for _ in range(PASSES):
        unsettled = _candidates(outcome)
        balances = gross.balances_for(act, unsettled)
        parts, drawing, spent = [], list[int](), Counter[PositionKey]()
        for whole in unsettled:
            (account, quantity), (payer, amount) = gross.needs(whole)
            covered = min(balances[account], quantity)
            advanced = earmarks.advanced_for([*drawing, whole.pk], act.day)[payer] - spent[payer]
            if amount > (cash := balances[payer] + advanced):
                covered = min(covered, round_down(cash, whole.currency) * quantity // amount)
            if covered and (covered == quantity or _may_split(whole, willing)):
                parts.append(whole if covered == quantity else _part_of(act, whole, covered))
                # An advance pays before its holder's own cash.
                if drawn := min(advanced, parts[-1].amount_minor):
                    drawing.append(parts[-1].pk)
                    spent[payer] += drawn
                    balances[payer] += drawn
                gross.apply_to_balances(parts[-1], balances)
                settled[whole.pk].append(parts[-1])
        if not parts:
            break
        gross.settle(act, parts, LATE)
        unit_of_work.invalidate(Total)
    return settled


def _part_of(act: Act, whole: Obligation, quantity: int) -> Obligation:
    part = split(act, whole, quantity, "part")
    claim_changes.split_claims(
        act, whole, part, unpaid_only=True
    )  # Claims that were paid are already with the right side.
    return part


def _may_split(one: Obligation, willing: list[str]) -> bool:
    is_plain = one.origin == EXCHANGE and (one.payer, one.payee) == (one.buyer, one.seller)
    return is_plain and one.seller_account in willing and one.buyer_account in willing
