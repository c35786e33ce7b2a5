"""Buy-in and close-out: a broker trades for the depository (Attachment 2, 4.4 and Annex 2).

Whatever happens to an order or to one of its obligations, `align` brings the rest into line.
"""

from collections.abc import Sequence
from datetime import date
from fractions import Fraction

from django.db.models import Q

from billing import debts
from core import batch
from core.actors import CSD
from core.acts import Act
from core.money import Money, pro_rata, round_half_up
from core.phrases import say, word
from depository.models import Account, Charge, Participant
from depository.notices import alert_staff, notify
from fails import chains, guarantee, losses
from fails.guarantee import Draw
from fails.models import BOUGHT_IN, BUYER, CLOSED_OUT, OPEN, SELLER, Event, Fail, MarketOrder
from fails.standing import Standing, order_filled_by, to_fund_minor
from ledger.balances import free
from ledger.journal import Move, post
from ledger.mandates import mandated
from settlement import conversions, earmarks
from settlement import obligations as settlement
from settlement.models import (
    BROKER,
    CANCELLED,
    MAIN,
    MARKETS,
    NET_STREAMS,
    PENDING,
    REPLACEMENT,
    SETTLED,
    UNSETTLED,
    Earmark,
    Obligation,
)

KEPT_TERMS = (
    "seller",
    "seller_account",
    "buyer",
    "buyer_account",
    "isin",
    "quantity",
    "price",
    "currency",
    "amount_minor",
)


def advances(fails: Sequence[Fail], advance_minor: int) -> dict[str, int]:
    return pro_rata(
        advance_minor, {f.obligation.reference: f.obligation.amount_minor for f in fails}
    )


def place(
    act: Act, event: Event, fails: Sequence[Fail], account: Account, advance_minor: int
) -> None:
    is_buy_in, shares = fails[0].side == SELLER, advances(fails, advance_minor)
    for fail in fails:
        trade = fail.obligation
        advance = Money(shares[trade.reference], trade.currency)
        guarantee.record(act, [Draw(event, "advance", trade.reference, advance)])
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
        align(act, order)
        _instruct_broker(act, order, advance)
        _tell_parties(act, order)
    why = say(
        "The depository replaces the failing party, at its risk and expense (Attachment 2, 4.4)."
    )
    chains.end(act, fails, BOUGHT_IN if is_buy_in else CLOSED_OUT, why)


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
    terms = conversions.terms_of_side(trade, BUYER if fail.side == SELLER else SELLER)
    agents = [batch.get(Participant, one.agent) for one in terms.values()]
    if agents and agents[0].status != Participant.TERMINATED:
        conversions.arrange(act, replacement, terms)
    return replacement


def _tell_parties(act: Act, order: MarketOrder) -> None:
    fail = order.fail
    text = say(
        "The depository will carry out a {method} of {quantity} of {isin}, at the risk and expense "
        "of {party}. Obligation {replacement} takes the place of {reference}.",
        method=word("buy_in" if order.is_buy_in else "close_out"),
        quantity=order.replacement.quantity,
        isin=order.replacement.isin,
        party=fail.participant,
        replacement=order.replacement,
        reference=fail.obligation,
    )
    notify(act, {fail.participant, fail.injured} - {CSD}, text, fail.link)


def _instruct_broker(act: Act, order: MarketOrder, advance: Money | None = None) -> None:
    terms = {
        "quantity": abs(order.to_buy),
        "isin": order.replacement.isin,
        "account": order.account,
    }
    text = (
        say(
            "Buy {quantity} of {isin} for the depository's account {account}. Advance: {advance}.",
            advance=advance or order.money(order.held_minor),
            **terms,
        )
        if order.to_buy > 0
        else say("Sell {quantity} of {isin} from the depository's account {account}.", **terms)
    )
    notify(act, [order.broker], text)


def align(act: Act, order: MarketOrder, also: list[Charge] | None = None) -> None:
    """`also` are charges for which a payment towards a loss that never arose may count."""
    standing = Standing(order)
    days = [one.obligation.settlement_date or act.day for one in standing.trades]
    if standing.replacement.status == PENDING:
        _schedule(standing.replacement, None if standing.to_buy else days)
    if standing.is_awaited:
        losses.suspend(order)
    else:
        losses.bill(act, standing, also)
    _settle_up(act, standing, 0 if standing.is_awaited else standing.broker_owes_minor, days)
    standing = Standing(order)
    is_reopened = abs(standing.to_buy) > abs(order.to_buy) or standing.to_buy * order.to_buy < 0
    order.to_buy, order.is_open = standing.to_buy, standing.is_open
    _hold_advance(act, standing)
    if is_reopened:
        order.flagged = False
        text = say(
            "The broker's order for {reference} is open again, for {quantity}.",
            reference=order.fail.obligation,
            quantity=abs(order.to_buy),
        )
        alert_staff(act, text, order.fail.link)
        _instruct_broker(act, order)
    order.save()


def _schedule(replacement: Obligation, days: list[date] | None) -> None:
    if not days and replacement.settlement_date:
        replacement.fails.filter(status=OPEN).delete()
        conversions.reschedule(replacement, None)
    elif days and not replacement.settlement_date:
        conversions.reschedule(replacement, max(days))


def _settle_up(act: Act, standing: Standing, owes_minor: int, days: list[date]) -> None:
    """One cash-only obligation leaves the broker with its brokerage, and nothing else."""
    order, failed = standing.order, standing.order.fail.obligation
    unsettled = [one for one in standing.broker_obligations if one.status in UNSETTLED]
    if sum(map(to_fund_minor, unsettled)) == owes_minor:
        return
    for one in unsettled:
        _drop(one)
    settlement.cancel_quietly(act, unsettled, say("The broker's trades have changed."))
    if owes_minor:
        payer, payee = (order.broker, CSD) if owes_minor > 0 else (CSD, order.broker)
        with mandated(act, (payer, failed.currency)):  # Attachment 2, Annex 2.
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
                settlement_date=max([act.calendar.settlement_day_from(act.day), *days]),
            )


def _drop(one: Obligation) -> None:
    """It ends with its order, and not as a fail."""
    one.fails.update(status=CANCELLED, withdrawn_at=None, undecided_since=None)


def _hold_advance(act: Act, standing: Standing) -> None:
    """The advance pays for the order's trades, and for nothing else of the broker's."""
    order, currency = standing.order, standing.replacement.currency
    order.held_minor = standing.held_minor
    debts.record(
        f"replacement:{order.replacement_id}",
        debts.BUY_IN_ADVANCE,
        debtor=order.broker,
        creditor=CSD,
        money=order.money(order.held_minor),
        reference=order.fail.obligation.reference,
    )
    if not order.is_buy_in:
        return
    earmark = order.earmark or Earmark.objects.create(holder=order.broker, currency=currency)
    order.earmark = earmark
    earmarks.keep(act, earmark, order.held_minor)
    own = [*(one.obligation for one in standing.trades), *standing.broker_obligations]
    own = [one for one in own if one.status == PENDING and one.stream in NET_STREAMS]
    left = earmark.amount_minor
    # Day by day, a top-up first. What it does not stretch to, the broker pays and gets back.
    for one in sorted(own, key=lambda one: (one.settlement_date, one.payer != CSD, one.pk)):
        is_covered = one.payer == CSD or (
            one.payer == order.broker != one.payee and one.amount_minor <= left
        )
        left -= to_fund_minor(one) * is_covered
        if one.earmark_id != (number := earmark.pk if is_covered else None):
            settlement.amend(one, earmark_id=number)


def unfilled_part(order: MarketOrder) -> Fraction:
    return Fraction(abs(order.to_buy), order.replacement.quantity)


def recall_draw(order: MarketOrder) -> Draw:
    """What a recall gives back to the guarantee: the advance, or a close-out's promise."""
    size = Standing(order).broker_owes_minor
    if not order.is_buy_in:
        size += round_half_up(order.replacement.amount_minor * unfilled_part(order))
    return Draw(order.event, "recall", order.fail.obligation.reference, order.money(-size))


def recall(act: Act, order: MarketOrder) -> None:
    """Give up what is unfilled. What is filled is still delivered. `align` must follow."""
    standing, reference = Standing(order), order.fail.obligation.reference
    replacement, owes = standing.replacement, standing.broker_owes_minor
    if order.earmark:
        earmarks.keep(act, order.earmark, max(0, standing.held_minor - max(0, owes)))
    # A broker's sales have yet to bring in their money; `align` makes an obligation of that.
    if not (standing.trades and not order.is_buy_in) and owes <= free(
        order.broker, replacement.currency
    ):
        ends = (order.broker, CSD) if owes > 0 else (CSD, order.broker)
        post(act, "advance_recall", reference, [Move(*ends, replacement.currency, abs(owes))])
        guarantee.record(act, [Draw(order.event, "recall", reference, order.money(-owes))])
        order.returned_minor += owes
        order.save()
    unfilled = replacement
    if standing.trades:
        unfilled = settlement.split(act, replacement, abs(standing.to_buy), "unfilled")
        conversions.follow_reduction(act, replacement)
    _drop(unfilled)
    text = say("The depository's order for {reference} is recalled.", reference=reference)
    notify(act, [order.broker], text)
    settlement.cancel_quietly(act, [unfilled], say("The market order is recalled."))
    if unfilled is replacement:
        conversions.follow_the_trade(act, [replacement])


def follow_cycle(act: Act) -> None:
    """A cycle does not announce the plain trades that it settles, and a fill is one."""
    for order in MarketOrder.objects.filter(is_open=True).order_by("pk"):
        align(act, order)


def follow_calendar(act: Act) -> None:
    """A replacement and the broker's obligation are due with the last fill, which may move."""
    for order in MarketOrder.objects.filter(is_open=True).order_by("pk"):
        standing = Standing(order)
        days = [one.obligation.settlement_date or act.day for one in standing.trades]
        if not days or max(days) < act.day:
            continue
        for one in (standing.replacement, *standing.broker_obligations):
            if one.status == PENDING and one.settlement_date and one.settlement_date >= act.day:
                conversions.reschedule(one, max(days))
        align(act, order)


def follow_settlement(act: Act, obligations: Sequence[Obligation]) -> None:
    derived = [one for one in obligations if one.origin in (REPLACEMENT, BROKER)]
    for one in derived:
        for side, sign in ((BUYER, 1), (SELLER, -1)):
            if one.status == SETTLED and getattr(one, side) == CSD:
                money = Money(sign * one.amount_minor, one.currency)
                draw = Draw(guarantee.event_of(one, side), one.origin, one.reference, money)
                guarantee.record(act, [draw])
    # A fill that settles is seen to after the next cycle.
    trades = [one for one in obligations if one.origin in MARKETS and one.status == CANCELLED]
    if not (derived or trades):
        return
    concerned = Q(fail__obligation__in=[one.parent_id for one in derived])
    concerned |= Q(replacement__in=[one.parent_id for one in derived])
    concerned |= Q(fills__trade__id__any=[one.pk for one in trades])
    concerned |= Q(pk__in=[o.pk for one in trades if one.parent_id and (o := order_filled_by(one))])
    for number in sorted(set(MarketOrder.objects.filter(concerned).values_list("pk", flat=True))):
        align(act, MarketOrder.objects.get(pk=number))
