"""What a bond's repayment, in full or in part, does to the business that is still open."""

from decimal import Decimal
from fractions import Fraction

from core import batch
from core.acts import Act
from core.money import to_places
from core.phrases import say
from corporate import claims
from depository.kinds.lending import ON_LOAN
from depository.models import Distribution, Product, Request, SecuritiesLoan
from depository.notices import alert_staff, notify
from depository.requests.intake import originate_as
from depository.requests.kinds import APPROVED, CANCELLED, load_all
from fails.models import ESCALATED, OPEN, Fail, MarketOrder
from fails.standing import Standing
from repo import income
from settlement import obligations
from settlement.models import MARKETS, PENDING, REPLACEMENT, UNSETTLED, GiveUpOffer, Obligation


def lower_nominal(act: Act, part: Distribution) -> None:
    product = batch.get(Product, part.product_id)
    if not (old := product.nominal) or old <= part.amount_per_unit:
        return
    product.nominal = old - part.amount_per_unit
    product.save(update_fields=["nominal"])
    claims.raise_for_old_nominal(act, part)
    unpaid = Distribution.objects.filter(product=product, status__in=(PENDING, APPROVED))
    for later in map(batch.known, unpaid.order_by("pk")):
        if _rests_on(later, old, part):
            left = Fraction(product.nominal) / Fraction(old)
            _draft_again(act, later, to_places(Fraction(later.amount_per_unit) * left, 6))


def _rests_on(later: Distribution, nominal: Decimal, part: Distribution) -> bool:
    if later.pays == Distribution.Pays.ALL_PRINCIPAL:
        return later.amount_per_unit == nominal
    is_coupon = later.is_scheduled and later.pays == Distribution.Pays.INCOME
    return is_coupon and not later.holders_fixed and later.payment_date > part.payment_date


def _draft_again(act: Act, stale: Distribution, amount_per_unit: Decimal) -> None:
    """What staff approved never changes, so they are asked afresh."""
    fresh = type(stale.paper)()
    vars(fresh).update(
        product=stale.paper.product,
        record_date=stale.record_date,
        payment_date=stale.payment_date,
        amount_per_unit=amount_per_unit,
    )
    why = say("A part of the principal has been repaid, so it is drafted again.")
    stale.paper.abandon(act, CANCELLED, why)
    if amount_per_unit:
        originate_as(act, fresh, stale.paper.reference.partition("~")[0])


def convert_open_business(act: Act, one: Distribution) -> None:
    """Before the holders are paid. The proceeds take the bond's place, and its locks are let go."""
    isin = one.product_id
    for loan in SecuritiesLoan.objects.filter(product=isin, status=ON_LOAN).order_by("pk"):
        sides = (loan.to_account.participant_id, loan.from_account.participant_id)
        name = f"{loan.request.key}/{one.paper.reference}"
        claims.owe(act, one, name, *sides, one.earned_minor(loan.outstanding or 0))
    _stop_market_orders(act, isin)
    unsettled = Obligation.objects.filter(isin=isin, status__in=UNSETTLED, origin__in=MARKETS)
    offers = GiveUpOffer.objects.filter(status=PENDING, obligation__in=unsettled)
    still_open = Request.objects.filter(is_open=True, data__isin=isin)
    for request in load_all(
        (still_open | Request.objects.filter(pk__in=offers.values("pk"))).order_by("pk")
    ):
        if request.request.is_open:  # Ending one can end another.
            request.product_redeemed(act)
    trades = [batch.known(trade) for trade in unsettled.order_by("pk")]
    # What is left of each is a payment, which is judged afresh.
    failing = Fail.objects.filter(obligation__isin=isin, status__in=(OPEN, ESCALATED))
    failing.exclude(obligation__origin=REPLACEMENT).delete()
    income.replace_redeemed(act, one)
    for trade in trades:
        _pay_instead(act, one, trade)


def _pay_instead(act: Act, one: Distribution, trade: Obligation) -> None:
    proceeds, changes = one.earned_minor(trade.quantity), {}
    if (trade.payer, trade.payee) == (trade.buyer, trade.seller):
        net = trade.amount_minor - proceeds
        payer, payee = (trade.buyer, trade.seller) if net >= 0 else (trade.seller, trade.buyer)
        changes = {"amount_minor": abs(net), "payer": payer, "payee": payee}
    else:  # Its price goes through an agent, so the two cannot be netted.
        name = obligations.part_reference(trade, one.paper.reference)
        claims.owe(act, one, name, trade.seller, trade.buyer, proceeds, parent=trade)
    text = say(
        "{isin} is redeemed. In {reference}, {money} takes the place of the {quantity} bonds.",
        isin=trade.isin,
        reference=trade.reference,
        money=trade.money._replace(minor=proceeds),
        quantity=trade.quantity,
    )
    obligations.amend(trade, quantity=0, status=PENDING, **changes)
    act.record(trade.subject, text)
    notify(act, {trade.seller, trade.buyer}, text, trade.link)


def _stop_market_orders(act: Act, isin: str) -> None:
    """Nobody can trade it for the depository any more, so staff must compensate instead."""
    for order in MarketOrder.objects.filter(is_open=True, replacement__isin=isin).order_by("pk"):
        fills = [fill.obligation for fill in Standing(order).trades]
        why = say("The security has been redeemed.")
        Fail.objects.filter(obligation__in=fills, status__in=(OPEN, ESCALATED)).update(
            status=CANCELLED, undecided_since=None
        )
        obligations.cancel(act, fills, why)
        text = say(
            "{isin} is redeemed while the broker's order for {reference} is open. Decide it.",
            isin=isin,
            reference=order.fail.obligation,
        )
        alert_staff(act, text, order.fail.link)
