"""Invoices and recovers what a buy-in or close-out has cost (Procedures, Attachment 2, 4.4.4)."""

from collections import Counter

from django.db.models import F, QuerySet
from django.utils.translation import gettext_lazy as _

from billing import charges, payments
from billing.models import Charge
from billing.payments import ChargePayment
from core.actors import CSD
from core.acts import Act
from core.fields import Amount
from core.messages import Message, msg
from core.money import KZT, Money, pro_rata
from core.parameters import Parameter
from depository.notifications.notices import notify
from fails import guarantee, passing_on
from fails.guarantee import Draw
from fails.market_loss import MarketLoss
from fails.models import COMPENSATED, KNOCK_ON, Fail, MarketOrder
from fails.order_progress import OrderProgress, price_minor
from ledger.journal import Move, post
from ledger.mandates import debit_mandate

SERVICE_CHARGE = Parameter(
    "buy_in_charge", Amount(_("Charge for a buy-in or close-out, KZT"), zero=True), "0"
)
OWED_TO_FUND = LOSS, BROKERAGE = ("market_loss", "brokerage")


def suspend(order: MarketOrder) -> None:
    """While the order is unfilled no loss is owed.

    What was paid stays, and counts towards a later loss.
    """
    unpaid = _charges(order, *OWED_TO_FUND).filter(paid_minor__lt=F("amount_minor"))
    if unpaid.exists():
        unpaid.update(amount_minor=F("paid_minor"), owed_to_fund_minor=0)


def invoice_loss(act: Act, standing: OrderProgress, also: list[Charge] | None = None) -> None:
    """Invoice the current loss.

    What was paid for an earlier loss counts towards it, and towards `also`.
    """
    order, failed = standing.order, standing.order.fail.obligation
    due = Counter({LOSS: MarketLoss(standing).amount_minor, BROKERAGE: standing.brokerage_minor})
    billed: Counter[str] = Counter()
    for one in (earlier := list(_charges(order, *OWED_TO_FUND))):
        billed[one.kind] += one.amount_minor

    def draft(kind: str, money: Money, detail: Message) -> Charge:
        owed = money.minor if kind in OWED_TO_FUND else 0
        return charges.build_charge(
            act,
            order.fail.participant,
            kind,
            failed.reference,
            money,
            detail,
            owed_to_fund_minor=owed,
        )

    drafts, credit_minor = [], 0
    if +due != +billed and not _lower(act, standing, earlier, billed - due, due - billed):
        credit_minor = sum(one.paid_minor for one in earlier)
        _charges(order, *OWED_TO_FUND).update(amount_minor=0, paid_minor=0, owed_to_fund_minor=0)
        drafts += [
            draft(LOSS, order.money(due[LOSS]), _calculation(standing)),
            draft(BROKERAGE, order.money(due[BROKERAGE]), msg("{text}", text=order.broker)),
        ]
    # The service charge arises as the order ends, so a later change of its rate does not affect it.
    if order.to_buy and standing.trades and not _charges(order, "buy_in_charge").exists():
        fee = Money(SERVICE_CHARGE.on(act.day), KZT)
        drafts.append(draft("buy_in_charge", fee, msg("Service charge")))
    lines = charges.save_charges(drafts)
    charges.create_invoices(act, lines, charges.RECOVERY_BUSINESS_DAYS)
    if credit_minor:
        wanted = [one.pk for one in (*lines, *(also or ())) if one.kind != "buy_in_charge"]
        _reallocate_payment(act, order, order.money(credit_minor), wanted)


def _calculation(standing: OrderProgress) -> Message:
    order, loss = standing.order, MarketLoss(standing)
    against = msg(
        "{trade} at {cost}, against {amount}",
        trade=[one.obligation.reference for one in loss.fills[:10]],
        cost=order.money(abs(sum(one.cost_minor for one in loss.fills))),
        amount=order.money(price_minor(loss.agreed)),
    )
    if gained := loss.gained_minor:
        against = msg(
            "{text}, less {income} of income and proceeds", text=against, income=order.money(gained)
        )
    if back := loss.further_minor:
        against = msg(
            "{text}, and {money} for the onward delivery that was not made",
            text=against,
            money=order.money(back),
        )
    return against


def _lower(
    act: Act, standing: OrderProgress, earlier: list[Charge], less: Counter[str], more: Counter[str]
) -> bool:
    """Income that comes after the invoice is taken off it, if that much is still unpaid."""
    order = standing.order
    line = next((c for c in earlier if c.kind == LOSS and c.unpaid_minor >= less[LOSS]), None)
    if not line or order.to_buy or more or less[BROKERAGE]:
        return False
    line.amount_minor -= less[LOSS]
    line.owed_to_fund_minor -= less[LOSS]
    line.detail = _calculation(standing).to_json()
    line.save()
    text = msg(
        "The market loss on {reference} has fallen by {money}.",
        reference=line.reference,
        money=order.money(less[LOSS]),
    )
    act.audit(f"invoice:{line.invoice_id}", text)
    notify(act, [line.participant_id], text, order.fail.link)
    return True


def _reallocate_payment(act: Act, order: MarketOrder, credit: Money, numbers: list[int]) -> None:
    """Apply an earlier payment to these charges, and refund the rest to the participant's cash."""
    reference, payer = order.fail.obligation.reference, order.fail.participant
    guarantee.record_draws(act, [Draw(order.event, "payment_applied", reference, credit)])
    unpaid = list(Charge.objects.filter(pk__in=numbers).order_by("pk"))
    used = order.money(min(credit.minor, sum(one.unpaid_minor for one in unpaid)))
    refund = order.money(credit.minor - used.minor)
    with debit_mandate(act, (CSD, credit.currency)):
        payments.pay_charges(act, unpaid, used, reference, source=CSD)
        post(act, "refund", reference, [Move(CSD, payer, refund.currency, refund.minor)])
    text = msg(
        "Of what you paid for the loss on {reference}, {used} counts towards what you now owe for "
        "it, and {refund} is credited to your cash.",
        reference=reference,
        used=used,
        refund=refund,
    )
    notify(act, [payer], text, order.fail.link)


def recover(act: Act, paid: ChargePayment) -> None:
    charge = paid.charge
    if charge.kind in OWED_TO_FUND:
        order = MarketOrder.objects.get(fail__obligation__reference=charge.reference)
        money = Money(-paid.to_fund_minor, charge.currency)
        guarantee.record_draws(act, [Draw(order.event, "recovery", charge.reference, money)])
        pay_unpaid_compensation(act, order, paid.to_fund_minor)


def unpaid_compensation() -> QuerySet[Fail]:
    """Compensation that is the fund's to bear, and that its caps kept it from paying in full."""
    borne = Fail.objects.filter(status=COMPENSATED, cause=KNOCK_ON, charge=None)
    return borne.filter(paid_out_minor__lt=F("compensation_minor")).select_related("obligation")


def pay_unpaid_compensation(act: Act, order: MarketOrder, amount_minor: int) -> None:
    """Payments for an order go first to anyone whom its fills left unpaid (Attachment 2, 5.4.3).

    They pay the order's own share. Orders that share such a fill pay what their caps now allow.
    """
    _pay_own_share(act, order, amount_minor)
    sharing = {
        other
        for fail in _left_unpaid(order)
        for other, _share in guarantee.order_shares(fail, fail.owing_side, 0)
        if other.event_id != order.event_id
    }
    for other in sorted(sharing, key=lambda one: one.pk):
        _pay_own_share(act, other, guarantee.headroom(other.event, other.replacement.currency))


def _left_unpaid(order: MarketOrder) -> list[Fail]:
    own = unpaid_compensation().filter(
        obligation__in=[*OrderProgress(order).fill_parts, order.replacement]
    )
    return [fail for fail in own if fail.injured != CSD]


def _pay_own_share(act: Act, order: MarketOrder, amount_minor: int) -> None:
    unpaid = {fail.obligation.reference: fail for fail in _left_unpaid(order)}
    owed = {name: guarantee.unpaid_share_minor(fail, order.event) for name, fail in unpaid.items()}
    total = min(amount_minor, sum(owed.values()))
    for name, share in pro_rata(total, owed, order.replacement.currency).items():
        if share:
            fail, money = unpaid[name], order.money(share)
            guarantee.record_draws(act, [Draw(order.event, "compensation", name, money)])
            fail.paid_out_minor += share
            fail.save()
            with debit_mandate(act, (CSD, money.currency)):
                move = Move(CSD, fail.injured, money.currency, share, name)
                post(act, "compensation", order.fail.obligation.reference, [move])
            text = msg(
                "{money} more of your compensation for {reference} is credited.",
                money=money,
                reference=name,
            )
            notify(act, [fail.injured], text, fail.link)
            passing_on.set_deferred_due_dates(act)


def _charges(order: MarketOrder, *kinds: str) -> QuerySet[Charge]:
    return Charge.objects.filter(
        participant=order.fail.participant,
        reference=order.fail.obligation.reference,
        kind__in=kinds,
    )
