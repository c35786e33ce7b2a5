"""Obligations that settle one at a time, as soon as each is covered (5.3.2)."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from django.db.models import QuerySet
from django.dispatch import receiver
from django.utils.translation import gettext_lazy as _

from core.actors import CSD
from core.acts import Act, books_stirred
from core.calendar import Time
from core.phrases import say
from core.sheets import Link
from depository import notices
from depository.jobs import Job, attempt
from ledger.balances import Key
from ledger.journal import Lock, Move, post
from ledger.mandates import mandated
from settlement.cycles import has_run
from settlement.funding import net_needs, usable_balances
from settlement.models import FUNDING, GROSS, MAIN, PENDING, SETTLED, Obligation
from settlement.obligations import announce_settled, cancel, debited


def needs(one: Obligation) -> list[tuple[Key, int]]:
    """What must be free for it to settle alone."""
    cash = 0 if one.payer in (one.payee, CSD) else one.amount_minor
    securities = 0 if one.locking < 0 else one.quantity
    return [((one.seller_account, one.isin), securities), ((one.payer, one.currency), cash)]


def positions(one: Obligation) -> list[Key]:
    securities = [(account, one.isin) for account in (one.seller_account, one.buyer_account)]
    return [*securities, (one.payer, one.currency), (one.payee, one.currency)]


def balances_for(act: Act, obligations: Sequence[Obligation]) -> Counter[Key]:
    return usable_balances(act, {key for one in obligations for key, _size in needs(one)})


def apply(one: Obligation, balances: Counter[Key]) -> None:
    for key, size in needs(one):
        balances[key] -= size
    if one.locking <= 0:
        balances[one.buyer_account, one.isin] += one.quantity
    if one.payer != one.payee:
        balances[one.payee, one.currency] += one.amount_minor


def covered(
    obligations: Sequence[Obligation], balances: Counter[Key], reserved: Counter[Key]
) -> list[Obligation]:
    """Those that can settle in turn, oldest first. One that is not covered blocks no other."""
    chosen = []
    for one in sorted(obligations, key=lambda one: (one.stream != FUNDING, one.pk)):
        spare = {
            key: balances[key] - (reserved[key] if one.stream == GROSS else 0)
            for key, _ in needs(one)
        }
        if all(size <= spare[key] for key, size in needs(one) if size):
            apply(one, balances)
            chosen.append(one)
    return chosen


def _due(act: Act) -> QuerySet[Obligation]:
    return Obligation.objects.filter(
        status=PENDING, stream__in=(GROSS, FUNDING), settlement_date__lte=act.day, held=False
    )


def _settle_covered(act: Act, due: Sequence[Obligation]) -> None:
    reserved = Counter[Key]() if has_run(act.day, MAIN) else +net_needs(act.day, [MAIN])
    settle(act, covered(due, balances_for(act, due), reserved), GROSS)


one_by_one = Job(
    "settle_gross",
    _("Settling an obligation"),
    _due,
    lambda act, one: _settle_covered(act, [one]),
    lambda act, one: cancel(act, [one], say("The depository could not process it.")),
)


@receiver(books_stirred)
def settle_covered(act: Act, **_signal: Any) -> None:
    if not (due := list(_due(act))) or not _is_open(act):
        return
    aside = one_by_one.set_aside()
    if attempt(lambda: _settle_covered(act, [one for one in due if str(one.pk) not in aside])):
        one_by_one(act)


def settle(act: Act, obligations: Sequence[Obligation], settled_in: str) -> None:
    if not obligations:
        return
    moves, locks = [], []
    for one in obligations:
        moves.append(
            Move(one.seller_account, one.buyer_account, one.isin, one.quantity, one.reference)
        )
        moves.append(Move(one.payer, one.payee, one.currency, one.amount_minor, one.reference))
        if one.locking:
            holder = one.buyer_account if one.locking > 0 else one.seller_account
            locks.append(
                Lock(holder, one.isin, one.locking * one.quantity, f"request:{one.request_id}")
            )
        one.status, one.settled_on, one.settled_in = SETTLED, act.day, settled_in
    reference = obligations[0].reference if len(obligations) == 1 else ""
    promised = [key for one in obligations for side in debited(one).values() for key in side]
    with mandated(act, *promised, *((lock.holder, lock.asset) for lock in locks)):
        post(act, "gross_settlement", reference, moves, locks)
    Obligation.objects.filter(pk__any=[one.pk for one in obligations]).update(
        status=SETTLED, settled_on=act.day, settled_in=settled_in
    )
    parties = {party for one in obligations for party in (one.seller, one.buyer)}
    for party in sorted(parties - {CSD}):
        own = [one.reference for one in obligations if party in (one.seller, one.buyer)]
        text = say("Settled: {references} ({count} in all).", references=own[:5], count=len(own))
        notices.notify(act, [party], text, Link("", "list", "obligations"))
    announce_settled(act, obligations)


def _is_open(act: Act) -> bool:
    if not act.calendar.is_settlement_day(act.day) or act.is_before(Time.OPEN):
        return False
    # The last batch runs at the cut-off itself, and is followed by one last try.
    return act.is_before(Time.CUT_OFF) or act.name == Time.CUT_OFF
