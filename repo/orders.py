"""Order matching for automatic and netting repo (KASE repo Rules 9, 16, 18 and 18-1).

An operation makes a limited number of fills. The timetable continues an order that has more, and
later orders that would fill in its book wait behind it, so the fills are those of one order at a
time. The books take turns, so that a flood in one holds up no other.
"""

import logging
from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from fractions import Fraction
from functools import partial
from itertools import count
from typing import NamedTuple, cast
from weakref import WeakSet

from django.db.models import Min, QuerySet, Sum
from django.utils.translation import gettext_lazy as _

from core import unit_of_work
from core.acts import Act
from core.calendar import Time
from core.messages import Message, msg
from core.money import round_up
from core.refusals import Insufficient, NotAllowed, Refusal, TooLate
from depository import jobs
from depository.jobs import record_job
from depository.models import Account
from depository.recycling import work_limit
from depository.requests import submission
from depository.requests.kinds import CANCELLED, COMPLETED, LAPSED
from depository.requests.loading import prefetch_kinds
from ledger import reservations
from ledger.balances import PositionKey
from ledger.journal import display_quantity
from repo.kinds.deals import RepoDeal
from repo.markets import AUTO
from repo.models import PENDING, Order, OrderFill, Repo
from settlement.cycles import has_run
from settlement.funding import reserved_for_main, usable_balances
from settlement.models import MAIN

log = logging.getLogger(__name__)

READ_AT_ONCE = 10
# The limit for one participant on one side of a book. Each order may become a repo for another.
MAX_RESTING = 100
# A fill, with its opening leg, takes about as long as this many tries in the queue.
TRIES_FOR_A_FILL = 10
CONTINUATION = "continue_matching"

_deferred: WeakSet[unit_of_work.UnitOfWork] = WeakSet()


class DailyOrderBook(NamedTuple):
    product: str
    market: str
    term_days: int
    day: date

    @property
    def orders(self) -> QuerySet[Order]:
        return Order.objects.filter(status=PENDING, **self._asdict())


def require_placeable(act: Act, order: Order) -> None:
    if not act.is_before(Time.REPO_ORDERS_BY):
        raise TooLate("Orders are accepted until {time}.", time=act.today_at(Time.REPO_ORDERS_BY))
    set_required_cover(act, order)
    if reservations.is_prechecked_row():  # Its cover is checked again at each fill.
        return
    if not act.actor.is_replay and _lacks_room(order) and not _crossing(order).exists():
        raise NotAllowed("{text}", text=_no_room())
    live = Order.objects.filter(status=PENDING, holder=order.holder, asset=order.asset)
    committed = int(live.aggregate(total=Sum("needs"))["total"] or 0)
    if order.needs > (spare := _spare(act, order) - committed):
        raise Insufficient(
            "The order needs {need} of {asset}, and {holder} has {spare} left after its other "
            "orders and repos.",
            need=display_quantity(order.asset, order.needs),
            asset=order.asset,
            holder=order.holder,
            spare=display_quantity(order.asset, max(0, spare)),
        )


def _lacks_room(order: Order) -> bool:
    own = _side(order, borrows=order.borrows).filter(participant=order.participant)
    return own.filter(is_matching=False).count() >= MAX_RESTING


def _no_room() -> Message:
    return msg(
        "You have {limit} orders on this side of the book, which is the limit. Cancel some, "
        "and send larger ones.",
        limit=MAX_RESTING,
    )


def place(act: Act, order: Order) -> None:
    """Match the order at the best rate first, then the earliest.

    Any remainder rests in the book.
    """
    order.is_matching = _crossing(order).exists()
    must_wait = order.is_matching and _book(order).filter(is_matching=True).exists()
    order.workflow.set_status(act, PENDING)
    if order.is_matching and not must_wait:
        _match(act, order, count(1))
    if is_unfinished(order):
        _deferred.add(unit_of_work.require_current())


def is_unfinished(order: Order) -> bool:
    return order.status == PENDING and order.is_matching


def unfinished() -> QuerySet[Order]:
    return Order.objects.filter(status=PENDING, is_matching=True).order_by("pk")


def unfinished_books() -> list[DailyOrderBook]:
    """The books with unfinished orders, starting with the one whose order is oldest."""
    books = (
        unfinished()
        .values_list(*DailyOrderBook._fields)
        .annotate(oldest=Min("pk"))
        .order_by("oldest")
    )
    return [DailyOrderBook._make(row[:-1]) for row in books]


def may_have_deferred() -> bool:
    """Answers without a query, which would make a dry run flush all its buffered rows."""
    return not (shared := unit_of_work.current()) or shared in _deferred


def continue_matching(act: Act, book: DailyOrderBook) -> None:
    """Match a book's unfinished orders, oldest first, within one operation's work limit."""
    waiting = book.orders.filter(is_matching=True).order_by("pk")
    while not work_limit.is_exhausted() and (order := waiting.first()):
        work_limit.spend(TRIES_FOR_A_FILL)
        if error := jobs.try_in_savepoint(partial(_resume, act, unit_of_work.identity_map(order))):
            log.error("Order %s could not be matched", order.pk, exc_info=error)
            jobs.abandon(act, unit_of_work.get(Order, order.pk))


def _resume(act: Act, order: Order) -> None:
    try:
        trial_repo(act, order)
    except Refusal as refusal:
        _withdraw(act, order, refusal.phrase)
        return
    fills = OrderFill.objects.filter(**{"borrower" if order.borrows else "lender": order.pk})
    _match(act, order, count(fills.count() + 1))


def _match(act: Act, order: Order, numbers: Iterator[int]) -> None:
    """The first match does not count towards the work limit, so a file of ordinary orders stays
    within it.
    """
    references = (f"{order.workflow.reference[:50]}-{number}" for number in numbers)
    for earlier, resting in enumerate(_opposite(order)):
        if earlier and not work_limit.spend_on_an_order(TRIES_FOR_A_FILL):
            return
        while order.status == resting.status == PENDING:
            _fill(act, order, resting, references)
        if order.status != PENDING:
            return
    if work_limit.is_limited() and not reservations.is_prechecked_row() and _lacks_room(order):
        _withdraw(act, order, _no_room())
    else:
        order.is_matching = False
        unit_of_work.save(order)


def withdraw_all(act: Act, participant: str, why: Message) -> None:
    for one in Order.objects.filter(status=PENDING, participant=participant).order_by("pk"):
        _withdraw(act, unit_of_work.identity_map(one), why)


def _fill(act: Act, order: Order, resting: Order, references: Iterator[str]) -> None:
    borrower, lender = (order, resting) if order.borrows else (resting, order)
    size = min(order.unfilled, resting.unfilled)
    try:
        deal = _deal(act, order, _account(borrower), _account(lender), size, resting.rate)
    except Refusal as refusal:  # The new order has only just passed the same checks.
        _withdraw(act, resting, refusal.phrase)
        return
    short = [one for one in (order, resting) if _needs(one, deal.record) > _spare(act, one)]
    for one in short:
        _withdraw(act, one, msg("The order is no longer covered."))
    if not short:
        submission.originate_as(act.as_timetable(), deal, next(references))
        _record(act, deal, borrower, lender)


def _book(order: Order) -> QuerySet[Order]:
    return DailyOrderBook(order.product_id, order.market, order.term_days, order.day).orders


def _side(order: Order, *, borrows: bool) -> QuerySet[Order]:
    return _book(order).filter(borrows=borrows)


def _crossing(order: Order) -> QuerySet[Order]:
    """The opposite orders whose rates cross this one's, except its own participant's."""
    others = _side(order, borrows=not order.borrows).exclude(participant=order.participant)
    return others.filter(rank__lte=-order.rank)


def _opposite(order: Order) -> Iterator[Order]:
    """The resting orders that this order can match, best first."""
    best = _crossing(order).filter(is_matching=False).order_by("rank", "placed_at", "pk")
    seen: list[int] = []
    while found := [
        unit_of_work.identity_map(one) for one in best.exclude(pk__any=seen)[:READ_AT_ONCE]
    ]:
        prefetch_kinds(found)
        seen += [one.pk for one in found]
        yield from (one for one in found if one.status == PENDING)


def _account(order: Order) -> Account:
    return order.workflow.account


def _deal(
    act: Act, order: Order, seller: Account, buyer: Account, size: int, rate: Decimal
) -> RepoDeal:
    deal = RepoDeal()
    vars(deal).update(
        {"amount_minor" if order.market == AUTO else "quantity": size},
        market=order.market,
        product=order.product,
        seller_account=seller,
        buyer_account=buyer,
        term_days=order.term_days,
        rate=rate,
    )
    deal.require_usable_objects()
    deal.check(act)
    return deal


def trial_repo(act: Act, order: Order) -> Repo:
    """The repo that the order's unfilled part would make at its own rate.

    It must pass a repo's checks.
    """
    try:
        own = order.account
        return _deal(act, order, own, own, order.unfilled, order.rate).record
    except NotAllowed as refusal:
        raise refusal.about("account") if refusal.field.endswith("_account") else refusal from None


def set_required_cover(act: Act, order: Order) -> None:
    order.holder, order.asset = _position(order)
    order.needs = _needs(order, trial_repo(act, order))


def _position(order: Order) -> PositionKey:
    if order.borrows:
        return order.account_id, order.product_id
    return order.participant, order.product.currency


def _needs(order: Order, repo: Repo) -> int:
    return repo.units if order.borrows else repo.opening_minor


def _spare(act: Act, order: Order) -> int:
    """What its sender has free, beyond what its unsettled opening legs will take."""
    key, unopened = (order.holder, order.asset), Repo.objects.filter(status=PENDING)
    free = usable_balances(act, [key])[key]
    if order.borrows:
        own = unopened.filter(seller_account=order.holder, product=order.asset)
        return free - int(own.aggregate(total=Sum("units"))["total"] or 0)
    own = unopened.filter(buyer_account__participant=order.holder, product__currency=order.asset)
    by_market = dict(own.values_list("market").annotate(Sum("opening_minor")))
    net = int(by_market.pop("netting", 0))
    # An automatic repo must leave the main cycle's net need alone.
    if order.market == AUTO and not has_run(act.day, MAIN):
        net = max(net, reserved_for_main(act.day, key))
    return free - net - int(sum(by_market.values()))


def _record(act: Act, deal: RepoDeal, borrower: Order, lender: Order) -> None:
    repo = deal.record
    # All that is lent counts, so that only an order's last fill can round it above its amount.
    size = repo.opening_minor if repo.market == AUTO else repo.units
    fill = OrderFill(
        repo_id=deal.request.pk,
        borrower_id=borrower.pk,
        lender_id=lender.pk,
        at=act.at,
        day=act.day,
        market=repo.market,
        product_id=repo.product_id,
        term_days=repo.term_days,
        rate=cast(Decimal, repo.rate),
        amount_minor=repo.opening_minor,
    )
    unit_of_work.append(fill)
    note = msg(
        "{money} filled at {rate}%, as repo {reference}.",
        money=repo.money(repo.opening_minor),
        rate=cast(Decimal, repo.rate),
        reference=deal.reference,
    )
    for one in (borrower, lender):
        _set_unfilled(act, one, max(0, one.unfilled - size), note)


def _set_unfilled(act: Act, order: Order, left: int, note: Message) -> None:
    needs = round_up(Fraction(order.needs * left, order.unfilled), order.asset)
    order.needs, order.unfilled = needs, left
    order.workflow.set_status(act, PENDING if left else COMPLETED, note)


def _withdraw(act: Act, order: Order, why: Message) -> None:
    order.workflow.set_status(act.as_timetable(), CANCELLED, why)


lapse = record_job(
    "lapse_repo_order",
    _("Lapsing a request"),
    lambda act: Order.objects.filter(status=PENDING, day__lte=act.day).order_by("pk"),
    lambda act, order: order.workflow.set_status(act, LAPSED, msg("It was not filled in time.")),
)
