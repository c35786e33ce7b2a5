"""What each event does to open fails and remedies. See depository/open_records.py."""

from django.db.models import Q, QuerySet

from core.acts import Act
from depository import lifecycle as usual
from depository.models import Distribution, Split
from depository.open_records import Effect, OpenRecord, Rule
from fails import custody, market_orders
from fails.models import ESCALATED, OPEN, Addition, Advance, Fail, Fill, MarketOrder
from fails.standing import Standing
from settlement import splitting
from settlement.models import PENDING, UNSETTLED, Earmark, Obligation


def _orders_in(isin: str) -> QuerySet[MarketOrder]:
    return market_orders.open_orders().filter(replacement__isin=isin)


def _align(act: Act, paid: Distribution) -> None:
    """An order that has ended since the record date may still have earned it."""
    day = paid.record_date
    ended_since = Q(replacement__settled_on__gt=day) | Q(fills__trade__settled_on__gt=day)
    concerned = Q(is_open=True) | (ended_since & Q(placed_on__lte=day))
    orders = MarketOrder.objects.filter(concerned, replacement__isin=paid.product_id)
    market_orders.align_each(act, orders)


def _convert_earmarks(act: Act, split: Split) -> None:
    for one in Earmark.objects.filter(isin=split.isin, quantity__gt=0):
        one.quantity = split.quantity(one.quantity)
        one.save()


def _convert_orders(act: Act, split: Split) -> None:
    """An order that was filled stays so. What its fills lose to rounding is paid in cash."""
    for order in _orders_in(split.isin).filter(to_buy=0):
        standing = Standing(order)
        if standing.is_awaited and standing.replacement.status in UNSETTLED:
            splitting.cut(act, split, standing.replacement, abs(standing.to_buy))
    for order in _orders_in(split.isin).exclude(to_buy=0):
        if to_buy := Standing(order).to_buy:
            order.to_buy = to_buy
            order.save()
            market_orders.instruct_broker(act, order)
    market_orders.align_each(act, _orders_in(split.isin))


def _reopen_fails(act: Act, paid: Distribution) -> None:
    back = Fail.objects.filter(obligation__isin=paid.product_id, obligation__status=PENDING)
    back.filter(status=ESCALATED).update(status=OPEN, withdrawn_at=None, undecided_since=None)
    # What it missed no longer explains it, so nothing is passed on before it is judged again.
    back.filter(status=OPEN, obligation__delivers=Obligation.Delivers.PROCEEDS).update(waits_on=[])


FOLLOWS_ITS_OBLIGATION = Rule("It follows its obligation.")
BARS_TERMINATION = Rule("It bars it.", see="fails.oversight.require_may_leave")

ROWS = [
    OpenRecord(
        name="A fail",
        covers=[Fail],
        split=Rule(
            "It is judged and compensated in today's units, unrounded.",
            see="fails.valuation.agreed_price",
        ),
        distribution=Rule(
            "Its trade's claims are settled with its compensation.",
            see="settlement.claim_changes.unwind",
        ),
        redemption=Effect(
            "What is left of its obligation is a payment, which is judged afresh.",
            after=_reopen_fails,
        ),
        account_move=Rule("Its obligation bars the move."),
        closed_day=Rule("The time to cure it is counted in open days."),
        termination=BARS_TERMINATION,
    ),
    OpenRecord(
        name="A request to cancel a failed obligation",
        covers=["fail_cancellations"],
        split=FOLLOWS_ITS_OBLIGATION,
        distribution=FOLLOWS_ITS_OBLIGATION,
        redemption=FOLLOWS_ITS_OBLIGATION,
        account_move=Rule("Its obligation bars the move."),
        closed_day=usual.RECOUNTED,
        termination=Rule("Its obligation bars it."),
    ),
    OpenRecord(
        name="An earmark",
        covers=[Earmark, Addition],
        split=Effect("Its quantity is converted with its lock.", after=_convert_earmarks),
        distribution=Rule("What it earns is its order's.", see="fails.custody.hold"),
        redemption=Effect(
            "Its bonds are let go, and their proceeds are locked instead.",
            before=lambda act, paid: custody.unlock_securities(act, paid.product_id),
        ),
        account_move=Rule("Its order bars the move."),
        closed_day=Rule(
            "An advance still pays for what has moved off its date.",
            see="settlement.earmarks.payable_from",
        ),
        termination=Rule("Its order or its advance bars it."),
    ),
    OpenRecord(
        name="A buy-in or close-out",
        covers=[MarketOrder, Fill],
        split=Effect(
            "It goes on in the new units, and what its fractions bring counts against its loss.",
            after=_convert_orders,
        ),
        distribution=Effect(
            "Its income and its claims count against its loss.", before=_align, after=_align
        ),
        redemption=Effect(
            "Nothing is left to trade, and its replacement falls due for the difference.",
            after=_align,
        ),
        account_move=usual.BARS_A_MOVE,
        closed_day=Rule(
            "What is due with its last fill moves with that.",
            see="fails.order_follow_up.follow_calendar",
        ),
        termination=BARS_TERMINATION,
    ),
    OpenRecord(
        name="A cash facilitation",
        covers=[Advance, "facilitations"],
        split=usual.NO_QUANTITY,
        distribution=Rule(
            "Income does not repay it. Only a bank credit or an invoice payment does."
        ),
        redemption=usual.NO_PRODUCT,
        account_move=usual.NO_ACCOUNT,
        closed_day=Rule("Its term is counted again.", see="fails.advances.follow_calendar"),
        termination=Rule(
            "An advance bars it, and a request that is pending ends.",
            see="operations.kinds.leaving.StandingChange.start",
        ),
    ),
]
