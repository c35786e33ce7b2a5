"""When a free-of-payment transfer, a loan or its return executes or lapses (Procedures 4.1.2 to
4.1.4).
"""

from collections.abc import Collection, Iterator, Sequence
from datetime import date, datetime
from functools import partial
from typing import Protocol, TypeVar, cast

from django.db.models import Q, QuerySet
from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.calendar import Time
from core.clock import day_of
from core.messages import Message, msg
from core.refusals import NotAllowed
from depository.jobs import abandon, record_job
from depository.models import SecuritiesLoan, TransferOrder
from depository.models.records import Workflow
from depository.models.transfers import WAITING, FreeDelivery
from depository.recycling import item_types, queue
from depository.requests.debits import Debit, authorised_debits
from depository.requests.kinds import APPROVED, LAPSED, REJECTED
from depository.requests.loading import prefetch_kinds
from ledger.balances import PositionKey, free
from ledger.journal import Move, post

D = TypeVar("D", bound=FreeDelivery)


class DeliveryWorkflow(Workflow, Protocol):
    """What these rules ask of a transfer, a loan or a return."""

    due_date: date | None

    def require_sendable(self) -> None: ...
    def require_receivable(self) -> None: ...
    def debits(self, act: Act) -> Collection[Debit]: ...
    def executed(self, act: Act) -> None: ...


def lapses_at(act: Act, day: date, *, is_between_two: bool) -> datetime:
    return act.calendar.at(day, Time.CLOSE if is_between_two else Time.TECHNOLOGY_FROM)


def last_day(act: Act, day: date, *, is_between_two: bool) -> date:
    """The due date, or a later one if an outage covered the end of its window or its
    lapsing time.
    """
    ends = (Time.TRANSFERS_BY, Time.CLOSE) if is_between_two else (Time.TECHNOLOGY_FROM,)
    while (moved := max(act.calendar.deadline(day, end).date() for end in ends)) != day:
        day = moved
    return day


def due_date(act: Act, asked: date | None, *, is_between_two: bool) -> date:
    day = asked or act.day
    if day < act.day:
        day = last_day(act, day, is_between_two=is_between_two)
    if is_between_two and act.as_of >= lapses_at(act, day, is_between_two=True):
        day = act.calendar.add_business_days(day, 1)
    return act.calendar.business_day_from(day) if is_between_two or day > act.day else day


def is_ready(act: Act, order: FreeDelivery) -> bool:
    if order.status not in WAITING or order.due_date != act.day:
        return False
    if order.is_between_two:
        in_window = act.calendar.is_between(act.as_of, Time.TRANSFERS_FROM, Time.TRANSFERS_BY)
        return order.status == APPROVED and bool(order.agreed) and in_window
    waits_for_open = day_of(order.since) < act.day and act.is_before(Time.OPEN)
    return not waits_for_open and not act.calendar.is_technology_time(act.as_of)


def find_shortfall(act: Act, order: FreeDelivery) -> tuple[PositionKey, int] | None:
    source = (order.from_account_id, order.product_id)
    return (source, order.quantity) if free(*source) < order.quantity else None


def execute(act: Act, order: FreeDelivery) -> None:
    workflow = cast(DeliveryWorkflow, order.workflow)
    try:
        workflow.require_sendable()
    except NotAllowed as refusal:
        workflow.set_status(act, REJECTED, refusal.phrase)
        return
    try:
        workflow.require_receivable()
    # The refusal has the receiver's figures, and the sender reads this note too.
    except NotAllowed:
        workflow.set_status(
            act, REJECTED, msg("The receiver is no longer allowed to receive this quantity.")
        )
        return
    move = Move(order.from_account_id, order.to_account_id, order.product_id, order.quantity)
    with authorised_debits(act, workflow, workflow.debits(act)):
        post(act, "transfer", workflow.reference, [move])
    workflow.executed(act)


def _prefetch(orders: Sequence[FreeDelivery]) -> None:
    prefetch_kinds(orders)
    accounts = ((one.from_account_id, one.to_account_id, one.product_id) for one in orders)
    queue.prefetch({(account, isin) for *both, isin in accounts for account in both})


def _lapse_if_late(act: Act, order: FreeDelivery) -> None:
    if act.as_of < lapses_at(act, order.due_date, is_between_two=order.is_between_two):
        return
    day = last_day(act, order.due_date, is_between_two=order.is_between_two)
    if day == order.due_date:
        order.workflow.set_status(act, LAPSED, _why_lapsed(act, order))
        return
    order.due_date = cast(DeliveryWorkflow, order.workflow).due_date = day
    order.workflow.add_note(
        act, msg("The depository was down at the deadline. It is now due on {day}.", day=day)
    )


def _why_lapsed(act: Act, order: FreeDelivery) -> Message:
    if order.is_between_two and not order.agreed:
        return msg("The receiver did not agree in time.")
    if order.is_between_two and order.status != APPROVED:
        return msg("Staff did not approve it in time.")
    if order.is_between_two and not find_shortfall(act, order):
        return msg("It was ready only after transfers between participants had ended.")
    return msg("The account did not have the securities in time.")


def _due(model: type[D], act: Act) -> QuerySet[D]:
    return model._default_manager.filter(status__in=WAITING, due_date__lte=act.day).order_by("pk")


def _lapsing(model: type[D], act: Act) -> QuerySet[D]:
    if act.is_before(Time.TECHNOLOGY_FROM):
        return _due(model, act).exclude(is_between_two=False, due_date=act.day)
    return _due(model, act)


def _cleared(model: type[D], act: Act) -> QuerySet[D]:
    return _due(model, act).filter(Q(is_between_two=False) | Q(status=APPROVED, agreed=True))


def _routes(orders: QuerySet[D]) -> Iterator[tuple[PositionKey, PositionKey]]:
    routes = orders.values_list("from_account", "to_account", "product").distinct()
    return (((source, isin), (target, isin)) for source, target, isin in routes)


def _queue_item_type(name: str, model: type[D]) -> item_types.ItemType[D]:
    return item_types.ItemType(
        name,
        _("Executing a transfer"),
        model,
        due=partial(_cleared, model),
        is_ready=is_ready,
        place=lambda order: (1, order.since),
        sources=lambda order: [(order.from_account_id, order.product_id)],
        targets=lambda order: [(order.to_account_id, order.product_id)],
        routes=_routes,
        lack=find_shortfall,
        carry_out=execute,
        give_up=abandon,
        prefetch=_prefetch,
    )


_queue_item_type("deliver", TransferOrder)
_queue_item_type("deliver_loan", SecuritiesLoan)
lapse = record_job(
    "lapse_transfer", _("Lapsing a request"), partial(_lapsing, TransferOrder), _lapse_if_late
)
lapse_loans = record_job(
    "lapse_loan", _("Lapsing a request"), partial(_lapsing, SecuritiesLoan), _lapse_if_late
)
