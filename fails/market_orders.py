"""Buy-in and close-out: a broker trades for the depository (Procedures, Attachment 2, 4.4 and Annex
2).

Whatever happens to an order or to one of its obligations, `sync_order` brings the rest into line.
"""

from collections.abc import Sequence
from datetime import date

from django.db.models import QuerySet

from billing.models import Charge
from core import unit_of_work
from core.actors import CSD
from core.acts import Act
from core.calendar import Time
from core.messages import label_for, msg
from core.money import Money, pro_rata
from depository.models import Account, Participant
from depository.notifications.notices import alert_staff, notify
from fails import guarantee, knock_on, losses, order_earmarks
from fails.guarantee import Draw
from fails.models import (
    BOUGHT_IN,
    BUYER,
    CLOSED_OUT,
    ESCALATED,
    OPEN,
    SELLER,
    Fail,
    GuaranteeEvent,
    MarketOrder,
)
from fails.order_progress import OrderProgress, paid_to
from ledger.journal import Move, post
from ledger.mandates import debit_mandate
from settlement import multicurrency, on_redemption
from settlement import obligations as settlement
from settlement.cycles import has_run
from settlement.models import (
    BROKER,
    CANCELLED,
    MAIN,
    NET_STREAMS,
    PENDING,
    REPLACEMENT,
    UNSETTLED,
    Obligation,
)

KEPT_TERMS = (
    "seller",
    "seller_account",
    "buyer",
    "buyer_account",
    "isin",
    "quantity",
    "quantity_remainder",
    "price",
    "price_remainder",
    "nominal",
    "currency",
    "amount_minor",
)


def allocate_advance(fails: Sequence[Fail], advance_minor: int) -> dict[str, int]:
    amounts = {f.obligation.reference: f.obligation.amount_minor for f in fails}
    return pro_rata(advance_minor, amounts, fails[0].obligation.currency)


def place(
    act: Act, event: GuaranteeEvent, fails: Sequence[Fail], account: Account, advance_minor: int
) -> None:
    is_buy_in, shares = fails[0].side == SELLER, allocate_advance(fails, advance_minor)
    for fail in fails:
        trade = fail.obligation
        advance = Money(shares[trade.reference], trade.currency)
        guarantee.record_draws(act, [Draw(event, "advance", trade.reference, advance)])
        move = Move(CSD, account.participant_id, trade.currency, advance.minor, trade.reference)
        post(act, "buy_in_advance", trade.reference, [move])
        order = MarketOrder.objects.create(
            fail=fail,
            event=event,
            account=account,
            placed_on=act.day,
            advance_minor=advance.minor,
            replacement=_replace(act, fail, account),
            to_buy=trade.quantity if is_buy_in else -trade.quantity,
        )
        sync_order(act, order)
        instruct_broker(act, order, advance)
        _tell_parties(act, order)
    why = msg(
        "The depository replaces the failing party, at its risk and expense (Attachment 2, 4.4)."
    )
    knock_on.end_fails(act, fails, BOUGHT_IN if is_buy_in else CLOSED_OUT, why)


def _replace(act: Act, fail: Fail, account: Account) -> Obligation:
    trade = fail.obligation
    replacement = settlement.create(
        act,
        f"{trade.reference[:180]}/replacement",
        **{name: getattr(trade, name) for name in KEPT_TERMS}
        | {fail.side: CSD, f"{fail.side}_account": account.code},
        origin=REPLACEMENT,
        stream=MAIN,
        parent=trade,
    )
    terms = multicurrency.terms_of_side(trade, BUYER if fail.side == SELLER else SELLER)
    agents = [unit_of_work.get(Participant, one.agent) for one in terms.values()]
    if agents and agents[0].status != Participant.TERMINATED:
        multicurrency.sync_legs(act, replacement, terms)
    return replacement


def _tell_parties(act: Act, order: MarketOrder) -> None:
    fail = order.fail
    text = msg(
        "The depository will carry out a {method} of {quantity} of {isin}, at the risk and expense "
        "of {party}. Obligation {replacement} takes the place of {reference}.",
        method=label_for("buy_in" if order.is_buy_in else "close_out"),
        quantity=order.replacement.quantity,
        isin=order.replacement.isin,
        party=fail.participant,
        replacement=order.replacement,
        reference=fail.obligation,
    )
    notify(act, {fail.participant, fail.injured} - {CSD}, text, fail.link)


def instruct_broker(act: Act, order: MarketOrder, advance: Money | None = None) -> None:
    terms = {
        "quantity": abs(order.to_buy),
        "isin": order.replacement.isin,
        "account": order.account,
    }
    text = (
        msg(
            "Buy {quantity} of {isin} for the depository's account {account}. Advance: {advance}.",
            advance=advance or order.money(order.held_minor),
            **terms,
        )
        if order.to_buy > 0
        else msg("Sell {quantity} of {isin} from the depository's account {account}.", **terms)
    )
    notify(act, [order.broker], text)


def sync_order(act: Act, order: MarketOrder, also: list[Charge] | None = None) -> None:
    """`also` are charges for which a payment towards a loss that never arose may count."""
    standing = OrderProgress(order)
    _return_to_cycles(standing)
    if standing.replacement.status == PENDING:
        if standing.redemption and not standing.replacement.is_redeemed:
            on_redemption.net_proceeds(act, standing.redemption, standing.replacement)
            standing = OrderProgress(order)
        _schedule(act, standing)
    if standing.awaits_fill:
        losses.suspend(order)
    else:
        losses.invoice_loss(act, standing, also)
    _settle_up(act, standing, 0 if standing.awaits_fill else standing.broker_owes_minor)
    standing = OrderProgress(order)
    is_reopened = abs(standing.to_buy) > abs(order.to_buy) or standing.to_buy * order.to_buy < 0
    order.to_buy, order.is_open = standing.to_buy, standing.is_open
    order_earmarks.lock_order_assets(act, standing)
    if is_reopened:
        order.flagged = False
        text = msg(
            "The broker's order for {reference} is open again, for {quantity}.",
            reference=order.fail.obligation,
            quantity=abs(order.to_buy),
        )
        alert_staff(act, text, order.fail.link)
        instruct_broker(act, order)
    order.save()


def _return_to_cycles(standing: OrderProgress) -> None:
    """Return to the cycles what was escalated for lack of an off-market fill that
    has since ended.
    """
    fills = standing.off_market_fills
    is_reopened = standing.awaits_fill and any(one.status == CANCELLED for one in fills)
    last = max((one.settled_on for one in fills if one.settled_on), default=date.min)
    for one in (standing.replacement, *standing.broker_obligations) if fills else ():
        fails = one.fails.filter(status=ESCALATED)
        is_cured = is_reopened or fails.filter(undecided_since__lt=last).exists()
        if is_cured and fails.filter(participant=standing.order.broker).exists():
            fails.update(status=OPEN, withdrawn_at=None, undecided_since=None)
            settlement.amend(one, status=PENDING)


def _earliest_settlement_day(act: Act) -> date:
    """The first day on which something new can still settle."""
    if act.is_before(Time.CUT_OFF):
        return act.calendar.settlement_day_from(act.day)
    return act.calendar.add_settlement_days(act.day, 1)


def due_date(act: Act, standing: OrderProgress) -> date:
    """The replacement is due with the last fill.

    If that was due already, the injured side gets a day.
    """
    last, replacement = max(standing.fill_dates, default=date.min), standing.replacement
    in_cycles = any(one.obligation.stream in NET_STREAMS for one in standing.trades)
    is_past = last < act.day or (last == act.day and in_cycles and has_run(act.day, MAIN))
    if is_past and not (replacement.is_redeemed and replacement.payer == CSD):
        return act.calendar.add_settlement_days(act.day, 1)
    return max(last, _earliest_settlement_day(act))


def _schedule(act: Act, standing: OrderProgress) -> None:
    replacement = standing.replacement
    if standing.awaits_fill and replacement.settlement_date:
        replacement.fails.filter(status=OPEN).delete()
        multicurrency.reschedule(replacement, None)
    elif not standing.awaits_fill and not replacement.settlement_date:
        multicurrency.reschedule(replacement, due_date(act, standing))


def _settle_up(act: Act, standing: OrderProgress, owes_minor: int) -> None:
    """One cash-only obligation leaves the broker with its brokerage, and nothing else."""
    order, failed = standing.order, standing.order.fail.obligation
    unsettled = [one for one in standing.broker_obligations if one.status in UNSETTLED]
    if sum(paid_to(CSD, one) for one in unsettled) == owes_minor:
        return
    payer, payee = (order.broker, CSD) if owes_minor > 0 else (CSD, order.broker)
    replaced_on = standing.replacement.settlement_date or act.day
    day = max(_earliest_settlement_day(act), replaced_on, *standing.fill_dates)
    if owes_minor and [(o.status, o.payer, o.settlement_date) for o in unsettled] == [
        (PENDING, payer, day)
    ]:
        settlement.amend(unsettled[0], amount_minor=abs(owes_minor))
        text = msg(
            "{reference} is now for {money}.", reference=unsettled[0], money=unsettled[0].money
        )
        act.audit(unsettled[0].subject, text)
        notify(act, [order.broker], text, unsettled[0].link)
        return
    for one in unsettled:
        drop_fails(one)
    settlement.cancel_without_event(act, unsettled, msg("The broker's trades have changed."))
    if owes_minor:
        with debit_mandate(act, (payer, failed.currency)):  # Attachment 2, Annex 2.
            settlement.create(
                act,
                f"{failed.reference[:180]}/broker",
                origin=BROKER,
                stream=MAIN,
                parent=failed,
                seller=payee,
                buyer=payer,
                currency=failed.currency,
                amount_minor=abs(owes_minor),
                settlement_date=day,
            )


def drop_fails(one: Obligation) -> None:
    """The obligation ends with its order, and not as a fail."""
    one.fails.update(status=CANCELLED, withdrawn_at=None, undecided_since=None)


def open_orders() -> QuerySet[MarketOrder]:
    return MarketOrder.objects.filter(is_open=True).order_by("pk")


def sync_orders(act: Act, orders: QuerySet[MarketOrder]) -> None:
    """Each order is read afresh, since one order can change another's earmark."""
    for number in sorted(set(orders.values_list("pk", flat=True))):
        sync_order(act, MarketOrder.objects.get(pk=number))


def sync_open_orders(act: Act) -> None:
    sync_orders(act, open_orders())
