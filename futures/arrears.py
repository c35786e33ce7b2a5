"""Tracks and collects unpaid variation margin, which is owed to the clearing or by it (KASE futures
specification, clause 13).
"""

from collections.abc import Mapping

from billing import debts
from billing.models import Debt
from core.acts import Act
from core.money import KZT, Money, pro_rata
from ledger.journal import Move, post
from ledger.mandates import debit_mandate
from ledger.models import CLEARING
from settlement.funding import usable_balances


def unpaid() -> dict[str, int]:
    """By participant: positive if it owes, negative if it is owed."""
    return dict(
        (one.debtor, one.amount_minor)
        if one.creditor == CLEARING
        else (one.creditor, -one.amount_minor)
        for one in Debt.objects.filter(kind=debts.MARGIN).order_by("source")
    )


def add(changes: Mapping[str, int]) -> None:
    """New margin is set off against what is unpaid, so each participant has one debt at most."""
    before = unpaid()
    for party, change in changes.items():
        if change:
            owes = before.get(party, 0) + change
            debtor, creditor = (party, CLEARING) if owes > 0 else (CLEARING, party)
            money = Money(abs(owes), KZT)
            debts.set_debt(
                f"margin:{party}", debts.MARGIN, debtor=debtor, creditor=creditor, money=money
            )


def collect(act: Act) -> None:
    owing = unpaid()
    if not owing:
        return
    cash = usable_balances(act, [(party, KZT) for party in owing])
    collected = {party: min(owes, cash[party, KZT]) for party, owes in owing.items() if owes > 0}
    shared = pro_rata(
        sum(collected.values()), {party: -owes for party, owes in owing.items() if owes < 0}, KZT
    )
    moves = [Move(party, CLEARING, KZT, size) for party, size in sorted(collected.items())]
    moves += [Move(CLEARING, party, KZT, size) for party, size in sorted(shared.items())]
    with debit_mandate(act, *((move.source, KZT) for move in moves)):
        post(act, "variation_margin", str(act.day), moves)
    add({party: -size for party, size in collected.items()} | shared)
