"""Buy-in and close-out: a broker trades for the depository (Attachment 2, 4.4 and Annex 2)."""

from collections.abc import Iterable, Sequence
from typing import Any

from django.db.models import F, Sum
from django.utils.translation import gettext_lazy as _

from billing import charges, debts
from billing.payments import Payment
from core.actors import CSD
from core.acts import Act
from core.fields import Amount
from core.money import KZT, Money, pro_rata
from core.parameters import Parameter
from core.phrases import Phrase, say
from depository.models import Account, Charge
from depository.notices import alert_staff, notify
from fails import chains, guarantee
from fails.guarantee import Draw
from fails.models import BOUGHT_IN, CLOSED_OUT, SELLER, Event, Fail, MarketOrder
from ledger.journal import Move, post
from settlement import obligations as settlement
from settlement.models import (
    BROKER,
    CANCELLED,
    MAIN,
    MARKETS,
    PENDING,
    REPLACEMENT,
    SETTLED,
    Obligation,
)

SERVICE_CHARGE = Parameter(
    "buy_in_charge", Amount(_("Charge for a buy-in or close-out, KZT"), zero=True), "0"
)
OWED_TO_FUND = ("market_loss", "brokerage")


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
        terms = ("seller", "seller_account", "buyer", "buyer_account", "isin", "quantity", "price")
        replacement = settlement.create(
            act,
            f"{trade.reference[:180]}/replacement",
            **{name: getattr(trade, name) for name in (*terms, "currency", "amount_minor")}
            | {fail.side: CSD, f"{fail.side}_account": account.code},
            origin=REPLACEMENT,
            stream=MAIN,
            parent=trade,
        )
        placed = MarketOrder.objects.create(
            fail=fail,
            event=event,
            account=account,
            placed_on=act.day,
            advance_minor=advance.minor,
            replacement=replacement,
        )
        _hold_advance(placed)
        order = {"quantity": trade.quantity, "isin": trade.isin, "account": account}
        text = (
            say(
                "Buy {quantity} of {isin} for the depository's account {account}. Advance: "
                "{advance}.",
                advance=advance,
                **order,
            )
            if is_buy_in
            else say("Sell {quantity} of {isin} from the depository's account {account}.", **order)
        )
        notify(act, [account.participant_id], text)
    why = say(
        "The depository replaces the failing party, at its risk and expense (Attachment 2, 4.4)."
    )
    chains.end(act, fails, BOUGHT_IN if is_buy_in else CLOSED_OUT, why)


def _hold_advance(order: MarketOrder) -> None:
    debts.record(
        f"replacement:{order.replacement_id}",
        debts.BUY_IN_ADVANCE,
        debtor=order.account.participant_id,
        creditor=CSD,
        money=Money(max(0, order.advance_minor), order.replacement.currency),
        reference=order.fail.obligation.reference,
    )


def release_advances(obligations: Iterable[Obligation]) -> None:
    """A broker holds the fund's advance for as long as the replacement is in the cycles."""
    debts.clear(*(f"replacement:{one.pk}" for one in obligations if one.origin == REPLACEMENT))


def broker_owes_minor(order: MarketOrder, trade: Obligation, brokerage_minor: int) -> int:
    """Negative if the fund must top the broker up."""
    proceeds = -trade.amount_minor if order.fail.side == SELLER else trade.amount_minor
    return order.advance_minor + proceeds - brokerage_minor


def loss_minor(order: MarketOrder, trade: Obligation) -> int:
    difference = trade.amount_minor - order.replacement.amount_minor
    return max(0, difference if order.fail.side == SELLER else -difference)


def fill(act: Act, order: MarketOrder, trade: Obligation, brokerage_minor: int) -> None:
    failed, broker = order.fail.obligation, order.account.participant_id
    order.trade = trade
    order.save()
    order.replacement.settlement_date = trade.settlement_date
    order.replacement.save()
    if owes := broker_owes_minor(order, trade, brokerage_minor):
        settlement.create(
            act,
            f"{failed.reference[:180]}/broker",
            origin=BROKER,
            stream=MAIN,
            parent=failed,
            seller=CSD if owes > 0 else broker,
            buyer=broker if owes > 0 else CSD,
            currency=failed.currency,
            amount_minor=abs(owes),
            settlement_date=trade.settlement_date,
        )

    def bill(kind: str, money: Money, detail: Phrase) -> Charge:
        # An earlier fill that was cancelled may have been paid for already.
        earlier = _charges_of(order).filter(kind=kind).aggregate(total=Sum("amount_minor"))["total"]
        money = Money(money.minor - (earlier or 0), money.currency)
        owed = money.minor if kind in OWED_TO_FUND else 0
        return charges.draft(
            act,
            order.fail.participant,
            kind,
            failed.reference,
            money,
            detail,
            owed_to_fund_minor=owed,
        )

    against = say(
        "{trade} at {cost}, against {amount}", trade=trade, cost=trade.money, amount=failed.money
    )
    lines = [
        bill("market_loss", Money(loss_minor(order, trade), failed.currency), against),
        bill("brokerage", Money(brokerage_minor, failed.currency), say("{text}", text=broker)),
        bill("buy_in_charge", Money(SERVICE_CHARGE.on(act.day), KZT), say("Service charge")),
    ]
    charges.invoice(act, charges.record(lines), charges.RECOVERY_BUSINESS_DAYS)


def recall_draw(order: MarketOrder) -> Draw:
    """What a recall gives back to the guarantee: the advance, or a close-out's promise."""
    replacement = order.replacement
    size = order.advance_minor if order.fail.side == SELLER else replacement.amount_minor
    return Draw(
        order.event, "recall", order.fail.obligation.reference, Money(-size, replacement.currency)
    )


def recall(act: Act, order: MarketOrder) -> None:
    draw, broker = recall_draw(order), order.account.participant_id
    post(
        act,
        "advance_recall",
        draw.reference,
        [Move(broker, CSD, draw.money.currency, order.advance_minor)],
    )
    if order.advance_minor:
        guarantee.record(act, [draw])
    settlement.cancel(act, [order.replacement], say("The market order is recalled."))
    notify(
        act,
        [broker],
        say("The depository's order for {reference} is recalled.", reference=draw.reference),
    )


def _charges_of(order: MarketOrder) -> Any:
    return Charge.objects.filter(
        participant=order.fail.participant, reference=order.fail.obligation.reference
    )


def follow_settlement(act: Act, obligations: Sequence[Obligation]) -> None:
    release_advances(obligations)
    for one in obligations:
        if one.origin in (REPLACEMENT, BROKER) and one.status == SETTLED:
            money = Money(one.amount_minor if one.payer == CSD else -one.amount_minor, one.currency)
            guarantee.record(act, [Draw(guarantee.event_of(one), one.origin, one.reference, money)])
    trades = (one for one in obligations if one.origin in MARKETS)
    if cancelled := [one.pk for one in trades if one.status == CANCELLED]:
        filled = MarketOrder.objects.filter(trade__id__any=cancelled, replacement__status=PENDING)
        for order in filled:
            _unfill(act, order)


def _unfill(act: Act, order: MarketOrder) -> None:
    """The broker's trade is gone, so the order is open again and its invoice is void."""
    failed = order.fail.obligation
    if failed.children.filter(origin=BROKER, status=SETTLED).exists():
        # The broker has returned or been paid the difference, and now holds the trade's cost.
        paid = failed.children.filter(origin=BROKER, status=SETTLED).latest("pk")
        order.advance_minor += paid.amount_minor if paid.payer == CSD else -paid.amount_minor
    order.trade, order.flagged = None, False
    order.save()
    _hold_advance(order)
    Obligation.objects.filter(pk=order.replacement_id).update(settlement_date=None)
    settlement.cancel(act, failed.children.filter(origin=BROKER), say("Its trade is cancelled."))
    _charges_of(order).filter(kind__in=OWED_TO_FUND).update(
        amount_minor=F("paid_minor"), owed_to_fund_minor=0
    )
    text = say(
        "The fill for {reference} was cancelled. Link another, or compensate.", reference=failed
    )
    alert_staff(act, text, order.fail.link)


def recover(act: Act, paid: Payment) -> None:
    charge = paid.charge
    if charge.kind in OWED_TO_FUND:
        order = MarketOrder.objects.get(fail__obligation__reference=charge.reference)
        money = Money(-paid.to_fund_minor, charge.currency)
        guarantee.record(act, [Draw(order.event, "recovery", charge.reference, money)])
