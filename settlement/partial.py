"""Partial settlement in the day's last batch, where both accounts have opted in."""

from core import batch
from core.acts import Act
from core.database import oldest_first
from depository.models import Account
from settlement import gross
from settlement.cycles import Outcome
from settlement.models import EXCHANGE, LATE, Obligation, Total
from settlement.obligations import split

# Each pass can pay for another. The bound stops a circle from passing one share round and round.
PASSES = 5


def settle_parts(act: Act, outcome: Outcome) -> None:
    willing = list(Account.objects.filter(settles_in_part=True).values_list("code", flat=True))
    if not willing:
        return
    for _ in range(PASSES):
        unsettled = [
            batch.known(one)
            for one in oldest_first(outcome.unsettled.filter(held=False, earmark=None))
        ]
        balances = gross.balances_for(act, unsettled)
        parts = []
        for whole in unsettled:
            (account, quantity), (payer, amount) = gross.needs(whole)
            covered = min(balances[account], quantity)
            if amount > balances[payer]:
                covered = min(covered, balances[payer] * quantity // amount)
            if covered and (covered == quantity or _may_split(whole, willing)):
                parts.append(whole if covered == quantity else split(act, whole, covered, "part"))
                gross.apply(parts[-1], balances)
        if not parts:
            return
        gross.settle(act, parts, LATE)
        batch.changed(Total)


def _may_split(one: Obligation, willing: list[str]) -> bool:
    is_plain = one.origin == EXCHANGE and (one.payer, one.payee) == (one.buyer, one.seller)
    return is_plain and one.seller_account in willing and one.buyer_account in willing
