"""What the failing participant pays for a buy-in or close-out (Attachment 2, 4.4.4)."""

from collections import Counter

from django.db.models import F, QuerySet
from django.utils.translation import gettext_lazy as _

from billing import charges, payments
from billing.payments import Payment
from core.actors import CSD
from core.acts import Act
from core.fields import Amount
from core.money import KZT, Money
from core.parameters import Parameter
from core.phrases import Phrase, say
from depository.models import Charge
from depository.notices import notify
from fails import guarantee
from fails.guarantee import Draw
from fails.models import MarketOrder
from fails.standing import Standing
from ledger.journal import Move, post
from ledger.mandates import mandated

SERVICE_CHARGE = Parameter(
    "buy_in_charge", Amount(_("Charge for a buy-in or close-out, KZT"), zero=True), "0"
)
OWED_TO_FUND = LOSS, BROKERAGE = ("market_loss", "brokerage")


def suspend(order: MarketOrder) -> None:
    """While it is unfilled no loss is owed. What is paid stays, to count for what follows."""
    unpaid = _charges(order, *OWED_TO_FUND).filter(paid_minor__lt=F("amount_minor"))
    if unpaid.exists():
        unpaid.update(amount_minor=F("paid_minor"), owed_to_fund_minor=0)


def bill(act: Act, standing: Standing, also: list[Charge] | None = None) -> None:
    """Invoice the loss as it now is. What was paid for another counts for it, and for `also`."""
    order, failed = standing.order, standing.order.fail.obligation
    due = Counter({LOSS: standing.loss_minor, BROKERAGE: standing.brokerage_minor})
    billed: Counter[str] = Counter()
    for one in (earlier := list(_charges(order, *OWED_TO_FUND))):
        billed[one.kind] += one.amount_minor

    def draft(kind: str, money: Money, detail: Phrase) -> Charge:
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

    drafts, credit_minor = [], 0
    if +due != +billed:
        credit_minor = sum(one.paid_minor for one in earlier)
        _charges(order, *OWED_TO_FUND).update(amount_minor=0, paid_minor=0, owed_to_fund_minor=0)
        against = say(
            "{trade} at {cost}, against {amount}",
            trade=[one.obligation.reference for one in standing.for_the_fail[:10]],
            cost=order.money(sum(one.obligation.amount_minor for one in standing.for_the_fail)),
            amount=standing.replacement.money,
        )
        drafts += [
            draft(LOSS, order.money(due[LOSS]), against),
            draft(BROKERAGE, order.money(due[BROKERAGE]), say("{text}", text=order.broker)),
        ]
    if standing.trades and not _charges(order, "buy_in_charge").exists():
        fee = Money(SERVICE_CHARGE.on(act.day), KZT)
        drafts.append(draft("buy_in_charge", fee, say("Service charge")))
    lines = charges.record(drafts)
    charges.invoice(act, lines, charges.RECOVERY_BUSINESS_DAYS)
    if credit_minor:
        wanted = [one.pk for one in (*lines, *(also or ())) if one.kind != "buy_in_charge"]
        _apply_again(act, order, order.money(credit_minor), wanted)


def _apply_again(act: Act, order: MarketOrder, credit: Money, numbers: list[int]) -> None:
    """What no charge needs goes back to the participant's cash."""
    reference, payer = order.fail.obligation.reference, order.fail.participant
    guarantee.record(act, [Draw(order.event, "payment_applied", reference, credit)])
    unpaid = list(Charge.objects.filter(pk__in=numbers).order_by("pk"))
    used = order.money(min(credit.minor, sum(one.unpaid_minor for one in unpaid)))
    refund = order.money(credit.minor - used.minor)
    with mandated(act, (CSD, credit.currency)):
        payments.pay(act, unpaid, used, reference, source=CSD)
        post(act, "refund", reference, [Move(CSD, payer, refund.currency, refund.minor)])
    text = say(
        "Of what you paid for the loss on {reference}, {used} counts towards what you now owe for "
        "it, and {refund} is credited to your cash.",
        reference=reference,
        used=used,
        refund=refund,
    )
    notify(act, [payer], text, order.fail.link)


def recover(act: Act, paid: Payment) -> None:
    charge = paid.charge
    if charge.kind in OWED_TO_FUND:
        order = MarketOrder.objects.get(fail__obligation__reference=charge.reference)
        money = Money(-paid.to_fund_minor, charge.currency)
        guarantee.record(act, [Draw(order.event, "recovery", charge.reference, money)])


def _charges(order: MarketOrder, *kinds: str) -> QuerySet[Charge]:
    return Charge.objects.filter(
        participant=order.fail.participant,
        reference=order.fail.obligation.reference,
        kind__in=kinds,
    )
