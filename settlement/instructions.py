"""What happens to a pair of instructions, from their match to their end (4.1.1, 5.3.2)."""

from collections.abc import Sequence

from core import batch
from core.acts import Act
from core.phrases import say
from depository.requests.kinds import CANCELLED, load_papers
from settlement import obligations
from settlement.models import GROSS, OTHER, Obligation, SettlementInstruction

MATCHED = "matched"


def match(act: Act, new: SettlementInstruction, twin: SettlementInstruction) -> None:
    giver, taker = (new, twin) if new.delivers else (twin, new)
    new.obligation = twin.obligation = obligations.create(
        act,
        giver.paper.request.key,
        request_id=giver.paper.request.pk,
        origin=OTHER,
        stream=GROSS,
        seller=giver.owner_id,
        buyer=taker.owner_id,
        seller_account=giver.account_id,
        buyer_account=taker.account_id,
        isin=new.product_id,
        quantity=new.quantity,
        currency=new.paper.product.currency,
        amount_minor=new.amount_minor,
        settlement_date=act.calendar.settlement_day_from(new.settlement_date),
        held=new.on_hold or twin.on_hold,
    )
    new.match, twin.match = twin.paper.request, new.paper.request
    twin.paper.move(act, MATCHED)
    new.paper.move(act, MATCHED)


def set_hold(one: SettlementInstruction, on_hold: bool) -> None:
    one.on_hold = on_hold
    if one.obligation_id:
        held = on_hold or _other(one).on_hold
        obligations.amend(batch.get(Obligation, one.obligation_id), held=held)


def cancel(act: Act, one: SettlementInstruction) -> None:
    if not one.obligation_id:
        one.paper.move(act, CANCELLED)
    elif _other(one).asks_to_cancel:
        obligations.cancel(
            act, [batch.get(Obligation, one.obligation_id)], say("Both sides asked for it.")
        )
    else:
        one.asks_to_cancel = True
        one.paper.tell(
            act, say("Its sender asks to cancel. That needs the other side to cancel too.")
        )


def follow_obligations(act: Act, ended: Sequence[Obligation]) -> None:
    statuses = {
        one.request_id: one.status for one in ended if one.origin == OTHER and one.request_id
    }
    givers = list(batch.load(SettlementInstruction, statuses).values())
    takers = batch.load(SettlementInstruction, [giver.match_id for giver in givers])
    load_papers([*givers, *takers.values()])
    for giver in givers:
        for side in (giver, takers[giver.match_id]):
            side.paper.move(act, statuses[giver.pk])


def _other(one: SettlementInstruction) -> SettlementInstruction:
    return batch.get(SettlementInstruction, one.match_id)
