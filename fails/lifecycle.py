"""How splits, distributions and other events affect open fails, buy-ins and advances.

See depository/open_records.py.
"""

from django.db.models import Q, QuerySet

from core.acts import Act
from corporate.models import Distribution
from depository import lifecycle as usual
from depository.models import Split
from depository.open_records import OpenRecord, Treatment, TreatmentHook
from fails import market_orders, order_earmarks
from fails.models import ESCALATED, OPEN, Advance, BrokerTopUp, Fail, Fill, MarketOrder
from fails.order_progress import OrderProgress
from settlement import on_split
from settlement.models import PENDING, UNSETTLED, Earmark, Obligation


def _orders_in(isin: str) -> QuerySet[MarketOrder]:
    return market_orders.open_orders().filter(replacement__isin=isin)


def _sync_earning_orders(act: Act, paid: Distribution) -> None:
    """An order that has ended since the record date may still have earned the distribution."""
    day = paid.record_date
    ended_since = Q(replacement__settled_on__gt=day) | Q(fills__trade__settled_on__gt=day)
    concerned = Q(is_open=True) | (ended_since & Q(placed_on__lte=day))
    orders = MarketOrder.objects.filter(concerned, replacement__isin=paid.product_id)
    market_orders.sync_orders(act, orders)


def _convert_earmarks(act: Act, split: Split) -> None:
    for one in Earmark.objects.filter(isin=split.isin, quantity__gt=0):
        one.quantity = split.quantity(one.quantity)
        one.save()


def _convert_orders(act: Act, split: Split) -> None:
    """An order that was filled stays so. What its fills lose to rounding is paid in cash."""
    for order in _orders_in(split.isin).filter(to_buy=0):
        standing = OrderProgress(order)
        if standing.awaits_fill and standing.replacement.status in UNSETTLED:
            on_split.cash_settle_shortfall(act, split, standing.replacement, abs(standing.to_buy))
    for order in _orders_in(split.isin).exclude(to_buy=0):
        if to_buy := OrderProgress(order).to_buy:
            order.to_buy = to_buy
            order.save()
            market_orders.instruct_broker(act, order)
    market_orders.sync_orders(act, _orders_in(split.isin))


def _reopen_fails(act: Act, paid: Distribution) -> None:
    back = Fail.objects.filter(obligation__isin=paid.product_id, obligation__status=PENDING)
    back.filter(status=ESCALATED).update(status=OPEN, withdrawn_at=None, undecided_since=None)
    # The missed receipts no longer explain the fail, so nothing is passed on until it is judged
    # again.
    back.filter(status=OPEN, obligation__delivers=Obligation.Delivers.PROCEEDS).update(waits_on=[])


FOLLOWS_ITS_OBLIGATION = Treatment("Only its obligation is affected.")
BARS_TERMINATION = Treatment(
    "The participant cannot be terminated while this is open.",
    see="fails.daily_checks.require_may_leave",
)

ROWS = [
    OpenRecord(
        name="A fail",
        covers=[Fail],
        split=Treatment(
            "Fault and compensation are calculated in the new units, without rounding.",
            see="fails.valuation.agreed_price",
        ),
        distribution=Treatment(
            "The trade's market claims are settled together with the compensation.",
            see="settlement.claim_changes.unwind",
        ),
        redemption=TreatmentHook(
            "Its obligation becomes a payment, for which fault is determined again.",
            after=_reopen_fails,
        ),
        account_move=Treatment("The account cannot move while the obligation is unsettled."),
        closed_day=Treatment("The time to cure it is counted in open days."),
        termination=BARS_TERMINATION,
    ),
    OpenRecord(
        name="A request to cancel a failed obligation",
        covers=["fail_cancellations"],
        split=FOLLOWS_ITS_OBLIGATION,
        distribution=FOLLOWS_ITS_OBLIGATION,
        redemption=FOLLOWS_ITS_OBLIGATION,
        account_move=Treatment("The account cannot move while the obligation is unsettled."),
        closed_day=usual.RECOUNTED,
        termination=Treatment(
            "The participant cannot be terminated while the obligation is unsettled."
        ),
    ),
    OpenRecord(
        name="An earmark",
        covers=[Earmark, BrokerTopUp],
        split=TreatmentHook(
            "Its quantity is converted, as is the locked balance.", after=_convert_earmarks
        ),
        distribution=Treatment(
            "Income on the earmarked securities is locked for their market order.",
            see="fails.order_earmarks.lock_order_assets",
        ),
        redemption=TreatmentHook(
            "Its bonds are unlocked, and their proceeds are locked instead.",
            before=lambda act, paid: order_earmarks.unlock_securities(act, paid.product_id),
        ),
        account_move=Treatment("The account cannot move while the market order is open."),
        closed_day=Treatment(
            "An advance still pays for obligations that have moved to the next open day.",
            see="settlement.earmarks.payable_from",
        ),
        termination=Treatment(
            "The participant cannot be terminated while the market order or the advance is open."
        ),
    ),
    OpenRecord(
        name="A buy-in or close-out",
        covers=[MarketOrder, Fill],
        split=TreatmentHook(
            "It continues in the new units, and cash for fractions reduces its loss.",
            after=_convert_orders,
        ),
        distribution=TreatmentHook(
            "Its income and its market claims reduce its loss.",
            before=_sync_earning_orders,
            after=_sync_earning_orders,
        ),
        redemption=TreatmentHook(
            "Nothing is left to trade, and its replacement falls due for the difference.",
            after=_sync_earning_orders,
        ),
        account_move=usual.BARS_A_MOVE,
        closed_day=Treatment(
            "Obligations that are due with its last fill move with that fill.",
            see="fails.order_follow_up.follow_calendar",
        ),
        termination=BARS_TERMINATION,
    ),
    OpenRecord(
        name="A cash facilitation",
        covers=[Advance, "facilitations"],
        split=usual.NO_QUANTITY,
        distribution=Treatment(
            "Income does not repay it. Only a bank credit or an invoice payment does."
        ),
        redemption=usual.NO_PRODUCT,
        account_move=usual.NO_ACCOUNT,
        closed_day=Treatment("Its due date is recalculated.", see="fails.advances.follow_calendar"),
        termination=Treatment(
            "An unrepaid advance prevents termination. A pending request ends.",
            see="operations.kinds.closures.ParticipantStatusChange.start",
        ),
    ),
]
