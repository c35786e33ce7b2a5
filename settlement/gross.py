"""Gross settlement: obligations settle one at a time, as soon as each is covered (Procedures
5.3.2).
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from django.db.models import QuerySet
from django.utils.translation import gettext_lazy as _

from core import unit_of_work
from core.actors import CSD
from core.acts import Act
from core.calendar import Time
from core.database import oldest_first
from core.documents import Link
from core.events import Event
from core.messages import msg
from depository.notifications import notices
from depository.recycling import item_types, queue
from ledger.balances import PositionKey
from ledger.book_types import is_cash
from ledger.journal import Lock, Move, post
from ledger.mandates import debit_mandate
from settlement import earmarks
from settlement.cycles import has_run
from settlement.funding import reserved_for_main, usable_balances
from settlement.models import FUNDING, GROSS, MAIN, PENDING, SETTLED, Obligation
from settlement.obligations import cancel, debited_positions, publish_settled

# Sent with the obligations that have just been tried, and were not covered.
not_covered = Event[[Act, Sequence[Obligation]]]()


def needs(one: Obligation) -> list[tuple[PositionKey, int]]:
    """The balances that must be free for the obligation to settle alone."""
    account, (payer, payee) = earmarks.securities_holders(one)[0], earmarks.cash_holders(one)
    cash = 0 if payer in (payee, CSD) else one.amount_minor
    securities = 0 if one.locking < 0 else one.quantity
    return [((account, one.isin), securities), ((payer, one.currency), cash)]


def positions(one: Obligation) -> list[PositionKey]:
    securities = [(account, one.isin) for account in earmarks.securities_holders(one)]
    return [*securities, *((party, one.currency) for party in earmarks.cash_holders(one))]


def _targets(one: Obligation) -> list[PositionKey]:
    account, (payer, payee) = earmarks.securities_holders(one)[1], earmarks.cash_holders(one)
    cash = 0 if payee in (payer, CSD) else one.amount_minor
    gains = [((account, one.isin), one.quantity), ((payee, one.currency), cash)]
    return [key for key, size in gains if size]


def balances_for(act: Act, obligations: Sequence[Obligation]) -> Counter[PositionKey]:
    return usable_balances(act, {key for one in obligations for key, _size in needs(one)})


def apply_to_balances(one: Obligation, balances: Counter[PositionKey]) -> None:
    for key, size in needs(one):
        balances[key] -= size
    if one.locking <= 0:
        balances[earmarks.securities_holders(one)[1], one.isin] += one.quantity
    payer, payee = earmarks.cash_holders(one)
    if payer != payee:
        balances[payee, one.currency] += one.amount_minor


def select_covered(
    obligations: Sequence[Obligation],
    balances: Counter[PositionKey],
    reserved: Counter[PositionKey],
) -> list[Obligation]:
    """The obligations that can settle in turn, oldest first. An uncovered one blocks no other."""
    chosen = []
    for one in sorted(obligations, key=lambda one: (one.stream != FUNDING, one.pk)):
        spare = {
            key: balances[key] - (reserved[key] if one.stream == GROSS else 0)
            for key, _ in needs(one)
        }
        if all(size <= spare[key] for key, size in needs(one) if size):
            apply_to_balances(one, balances)
            chosen.append(one)
    return chosen


def _due(act: Act) -> QuerySet[Obligation]:
    pending = Obligation.objects.filter(status=PENDING, stream__in=(GROSS, FUNDING), held=False)
    return oldest_first(pending.filter(settlement_date__lte=act.day))


def _routes(obligations: QuerySet[Obligation]) -> Iterator[tuple[PositionKey, PositionKey]]:
    columns = ("seller_account", "buyer_account", "isin", "payee", "currency")
    for source, target, isin, payee, currency in obligations.values_list(*columns).distinct():
        yield (source, isin), (target, isin)
        yield (source, isin), (payee, currency)


def _securities_awaited(act: Act, position: PositionKey) -> list[PositionKey]:
    """The securities positions that purchases paid from this cash position wait for."""
    payer, currency = position
    purchases = _due(act).filter(payer=payer, currency=currency).order_by()
    awaited = purchases.values_list("seller_account", "isin").distinct()
    return list(awaited) if is_cash(currency) else []


def _is_ready(act: Act, one: Obligation) -> bool:
    is_due = one.settlement_date is not None and one.settlement_date <= act.day
    return one.status == PENDING and is_due and not one.held and _is_open(act)


def shortfalls(act: Act, one: Obligation) -> list[tuple[PositionKey, int]]:
    """The obligation's needs that are not met now."""
    advanced = earmarks.advanced_for([one.pk] if one.stream == FUNDING else [], act.day)
    wanted = [(key, size - advanced[key]) for key, size in needs(one) if size > advanced[key]]
    balances = usable_balances(act, [key for key, _size in wanted])
    if one.stream == GROSS and one.amount_minor and not has_run(act.day, MAIN):
        cash = (one.payer, one.currency)
        balances[cash] -= reserved_for_main(act.day, cash)
    return [(key, size) for key, size in wanted if balances[key] < size]


def prefetch(obligations: Sequence[Obligation]) -> None:
    queue.prefetch({key for one in obligations for key in positions(one) if key[1]})


def settle(act: Act, obligations: Sequence[Obligation], settled_in: str) -> None:
    _post(act, obligations, settled_in)
    _announce(act, obligations)


def _post(act: Act, obligations: Sequence[Obligation], settled_in: str) -> None:
    moves, locks = [], earmarks.locks_for(act, obligations)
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
        unit_of_work.save(one)
    reference = obligations[0].reference if len(obligations) == 1 else ""
    promised = [
        key for one in obligations for side in debited_positions(one).values() for key in side
    ]
    with debit_mandate(act, *promised, *((lock.holder, lock.asset) for lock in locks)):
        post(act, "gross_settlement", reference, moves, locks)


def _announce(act: Act, obligations: Sequence[Obligation]) -> None:
    by_party = defaultdict(list)
    for one in obligations:
        for party in {one.seller, one.buyer} - {CSD}:
            by_party[party].append(one.reference)
    for party, own in sorted(by_party.items()):
        text = msg("Settled: {references} ({count} in all).", references=own[:5], count=len(own))
        notices.notify(act, [party], text, Link("", "list", "obligations"))
    publish_settled(act, obligations)


def _is_open(act: Act) -> bool:
    if not act.calendar.is_settlement_day(act.day) or act.is_before(Time.OPEN):
        return False
    # The last batch runs at the cut-off itself. What it releases still settles, even from the
    # backlog.
    is_set_off = act.name == item_types.CONTINUATION and act.as_of == act.today_at(Time.CUT_OFF)
    return act.is_before(Time.CUT_OFF) or act.name == Time.CUT_OFF or is_set_off


GROSS_QUEUE = item_types.ItemType(
    "settle_gross",
    _("Settling an obligation"),
    Obligation,
    due=_due,
    is_ready=_is_ready,
    place=lambda one: (int(one.stream != FUNDING), one.traded_at),
    sources=lambda one: [key for key, size in needs(one) if size] or [(one.payer, one.currency)],
    targets=_targets,
    routes=_routes,
    lack=lambda act, one: next(iter(shortfalls(act, one)), None),
    carry_out=lambda act, one: _post(act, [one], GROSS),
    give_up=lambda act, one: cancel(act, [one], msg("The depository could not process it.")),
    prefetch=prefetch,
    finish=_announce,
    missed=not_covered,
    # An obligation between a participant's own accounts keeps nobody else waiting.
    is_urgent=lambda one: one.seller != one.buyer,
    also_awaited=_securities_awaited,
)
