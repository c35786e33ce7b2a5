"""Cash compensation, paid by the fund at once and recovered afterwards (Attachment 2, 4.5)."""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from django.db.models import QuerySet
from django.utils.translation import gettext_lazy as _

from billing import charges
from billing.payments import Payment
from core import batch
from core.actors import CSD
from core.acts import Act
from core.fields import Choice, Percent
from core.money import MAX_AMOUNT_MINOR, Money, to_places
from core.parameters import Parameter
from core.phrases import Phrase, say
from core.refusals import NotAllowed
from depository.models import Charge, Invoice, Product
from depository.notices import notify
from fails import chains, formulas, guarantee
from fails.guarantee import Draw
from fails.models import (
    BUYER,
    COMPENSATED,
    ESCALATED,
    KNOCK_ON,
    OPEN,
    SELLER,
    Event,
    Fail,
    MarketOrder,
)
from fails.standing import order_filled_by
from ledger.journal import Move, post
from settlement.models import BROKER, EXCHANGE, MARKETS, REPLACEMENT, Obligation

METHOD = Parameter(
    "fair_price_method",
    Choice(_("Fair price: median (2026) or mid (2019)"), ("median", "mid")),
    "median",
    "Attachment 2, 2",
)
SPREAD = Parameter(
    "spread_percent", Percent(_("Spread rate, %"), zero=True), "1", "Attachment 2, Annex 1"
)
MAX_ADJUSTMENT = Parameter(
    "max_adjustment_percent",
    Percent(_("Largest valuation adjustment, %"), zero=True),
    "10",
    "Attachment 2, Annex 1",
)


class Claim(NamedTuple):
    fail: Fail
    fair_price: Decimal
    money: Money
    formula: Phrase
    # The order in which the depository stands on one side of it, itself or through its broker.
    order: MarketOrder | None = None
    # The market's price, if a valuation adjustment has moved the fair price off it.
    adjusted_from: Decimal | None = None

    @property
    def reference(self) -> str:
        return self.fail.obligation.reference

    @property
    def injured(self) -> str:
        return (
            CSD
            if self._is_depositorys(BUYER if self.fail.side == SELLER else SELLER)
            else self.fail.injured
        )

    @property
    def is_funds_to_bear(self) -> bool:
        """A broker is not invoiced for being in the middle on the depository's behalf."""
        return (
            self.fail.cause == KNOCK_ON
            and self._is_depositorys(self.fail.side)
            and bool(self.fail.obligation.quantity)
        )

    def drawn_on(self, event: Event) -> Event:
        """What the fund bears for an order belongs to that order's event, not to the broker's."""
        return self.order.event if self.order and self.is_funds_to_bear else event

    def _is_depositorys(self, side: str) -> bool:
        one = self.fail.obligation
        is_its_account = self.order and getattr(one, f"{side}_account") == self.order.account_id
        return getattr(one, side) == CSD or bool(is_its_account and one.origin in MARKETS)


def market_price(act: Act, isin: str) -> Decimal | None:
    quote = Product(pk=isin).quote_at(act.as_of)
    return (
        formulas.fair_price(quote.bid, quote.ask, quote.last, METHOD.on(act.day)) if quote else None
    )


def clean_price(one: Obligation) -> tuple[Fraction, Fraction]:
    """Its price as the market quotes one, and what a point of that is worth for each unit."""
    bond, each = batch.get(Product, one.isin).bond, Fraction(one.amount_minor, 100 * one.quantity)
    traded = one
    while traded.origin == REPLACEMENT and traded.parent:
        traded = traded.parent
    point = Fraction(bond.nominal) / 100 if bond else Fraction(1)
    if traded.origin == EXCHANGE and one.price:
        return Fraction(one.price), point if bond else each / Fraction(one.price)
    # A closing leg has only an amount.
    accrued = bond.accrued(traded.settlement_date or traded.trade_date) if bond else 0
    return (each - accrued) / point, point


def claim_for(act: Act, fail: Fail, adjustment: Decimal) -> Claim:
    trade, seller_failed = fail.obligation, fail.side == SELLER
    order = order_filled_by(trade)
    if trade.origin in (REPLACEMENT, BROKER):
        order = MarketOrder.objects.get(fail__obligation__id=trade.parent_id or 0)
    if not trade.quantity:
        return Claim(fail, Decimal(0), trade.money, say("The unpaid amount"), order)
    recalled = MarketOrder.objects.filter(fail=fail).first()
    quantity = abs(recalled.to_buy) if recalled else trade.quantity
    root = chains.decided_root(fail) if fail.cause == KNOCK_ON else None
    adjusted_from = None
    if root and root.fair_price is not None and root.obligation.isin == trade.isin:
        fair = root.fair_price
    elif (market := market_price(act, trade.isin)) is not None:
        fair = formulas.adjusted(market, adjustment, seller_failed=seller_failed)
        adjusted_from = market if adjustment else None
    else:
        raise NotAllowed("There is no price for {isin}. Enter one first.", isin=trade.isin)
    price, scale = clean_price(trade)
    spread = SPREAD.on(act.day)
    amount = formulas.compensation_minor(
        quantity * scale, price, fair, spread, seller_failed=seller_failed
    )
    if amount > MAX_AMOUNT_MINOR:
        raise NotAllowed("The price of {isin} gives an absurd sum. Correct it.", isin=trade.isin)
    figures = {"quantity": quantity, "fair": fair, "spread": spread, "price": to_places(price, 6)}
    formula = (
        say("{quantity} × ({fair} × (1 + {spread}%) − {price})", **figures)
        if seller_failed
        else say("{quantity} × ({price} − {fair} × (1 − {spread}%))", **figures)
    )
    if (shown := to_places(scale, 4)) != 1:
        formula = say("{formula} × {scale}", formula=formula, scale=shown)
    return Claim(fail, fair, Money(amount, trade.currency), formula, order, adjusted_from)


def rivals(act: Act, fails: Sequence[Fail], adjustment: Decimal) -> list[Claim]:
    """What undecided fails would claim on the same terms. One with no price yet claims nothing."""
    found = []
    for fail in fails:
        with suppress(NotAllowed):
            found.append(claim_for(act, fail, adjustment))
    return found


def payouts(event: Event, claims: Sequence[Claim], recalled: Sequence[Draw] = ()) -> dict[str, int]:
    to_others = [claim for claim in claims if claim.injured != CSD]
    own = {one.reference: one.money for one in to_others if one.drawn_on(event) is event}
    paid = Counter(guarantee.share_out(event, own, recalled))
    drawn = [*recalled, *(Draw(event, "", "", Money(paid[n], own[n].currency)) for n in own)]
    for claim in to_others:
        if (other := claim.drawn_on(event)) is not event:
            paid.update(guarantee.share_out(other, {claim.reference: claim.money}, drawn))
            drawn.append(Draw(other, "", "", Money(paid[claim.reference], claim.money.currency)))
    return paid


def compensate(
    act: Act, event: Event, claims: Sequence[Claim], paid: Mapping[str, int], reference: str
) -> list[Charge]:
    guarantee.record(
        act,
        (
            Draw(
                claim.drawn_on(event), "compensation", name, Money(paid[name], claim.money.currency)
            )
            for claim in claims
            if (name := claim.reference)
        ),
    )
    moves, billed = [], []
    for claim in claims:
        fail, name = claim.fail, claim.reference
        moves.append(Move(CSD, claim.injured, claim.money.currency, paid[name], name))
        billed += (
            recorded := charges.record(
                [] if claim.is_funds_to_bear else [_charge(act, claim, paid[name])]
            )
        )
        fail.charge = recorded[0] if recorded else fail.charge
        # What the fund itself is owed restores the event in which it was spent.
        fail.event = (
            claim.order.event if claim.order and claim.injured == CSD else claim.drawn_on(event)
        )
        fail.fair_price = claim.fair_price
        # An order that is recalled in parts is compensated more than once.
        fail.compensation_minor += claim.money.minor
        fail.paid_out_minor += paid[name]
        fail.save()
    post(act, "compensation", reference, moves)
    fails = [claim.fail for claim in claims]
    is_waiting = any(fail.cause == KNOCK_ON and _awaits_its_own(fail) for fail in fails)
    charges.invoice(act, billed, None if is_waiting else charges.RECOVERY_BUSINESS_DAYS)
    chains.end(act, fails, COMPENSATED, say("It is compensated in cash (Attachment 2, 4.5)."))
    _tell_the_working(act, claims)
    _tell_injured(act, [claim for claim in claims if claim.injured != CSD], paid)
    return billed


def _charge(act: Act, claim: Claim, paid_minor: int) -> Charge:
    to_fund = claim.money.minor if claim.injured == CSD else paid_minor
    return charges.draft(
        act,
        claim.fail.participant,
        "compensation",
        claim.reference,
        claim.money,
        claim.formula,
        injured=claim.injured,
        owed_to_fund_minor=to_fund,
        owed_to_injured_minor=claim.money.minor - to_fund,
    )


def _awaits_its_own(middle: Fail) -> bool:
    """Whether the participant in the middle has yet to be paid in full for what it missed."""
    missed = Fail.objects.filter(obligation__id__any=middle.waits_on).select_related("obligation")
    return any(
        one.injured == middle.participant
        and (
            one.status in (OPEN, ESCALATED)
            or _charges_for(one).filter(owed_to_injured_minor__gt=0).exists()
        )
        for one in missed
    )


def _charges_for(fail: Fail) -> QuerySet[Charge]:
    return Charge.objects.filter(
        participant=fail.participant, kind="compensation", reference=fail.obligation.reference
    )


def start_waiting_terms(act: Act) -> None:
    waiting = Fail.objects.filter(charge__invoice__isnull=False, charge__invoice__due_date=None)
    for middle in waiting.select_related("charge__invoice"):
        if not _awaits_its_own(middle) and middle.charge and (invoice := middle.charge.invoice):
            due_date = act.calendar.add_business_days(act.day, charges.RECOVERY_BUSINESS_DAYS)
            Invoice.objects.filter(pk=invoice.pk).update(due_date=due_date)
            text = say("Invoice {invoice} is now due on {day}.", invoice=invoice, day=due_date)
            notify(act, [middle.participant], text, invoice.link)


def _tell_the_working(act: Act, claims: Sequence[Claim]) -> None:
    for claim in claims:
        one = claim.fail.obligation
        text = say(
            "The compensation for {reference} is {money}: {formula}.",
            reference=one.reference,
            money=claim.money,
            formula=claim.formula,
        )
        if claim.adjusted_from is not None:
            text = say(
                "{text} The fair price is adjusted from {market} to {fair} (Attachment 2, 4.5.3).",
                text=text,
                market=claim.adjusted_from,
                fair=claim.fair_price,
            )
        parties = {claim.fail.participant, claim.fail.injured} - {CSD}
        notify(act, parties, text, claim.fail.link)


def _tell_injured(act: Act, claims: Sequence[Claim], paid: Mapping[str, int]) -> None:
    owed, credited = Counter[tuple[str, str]](), Counter[tuple[str, str]]()
    for claim in claims:
        owed[claim.fail.injured, claim.money.currency] += claim.money.minor
        credited[claim.fail.injured, claim.money.currency] += paid[claim.fail.obligation.reference]
    for (party, currency), total in owed.items():
        text = say(
            "Your cash compensation is {total}, of which {credited} is credited now. Any rest "
            "follows as it is recovered.",
            total=Money(total, currency),
            credited=Money(credited[party, currency], currency),
        )
        notify(act, [party], text)


def recover(act: Act, paid: Payment) -> None:
    charge = paid.charge
    if charge.kind != "compensation":
        return
    own = Fail.objects.filter(participant=charge.participant_id, event__isnull=False)
    if fail := own.filter(obligation__reference=charge.reference).first():
        fail.paid_out_minor += paid.to_injured_minor
        fail.save()
        event = fail.event
        if fail.charge_id != charge.pk:  # An earlier recall's, drawn on that day's event.
            event = guarantee.event_on(charge.day, fail.participant)
        if event:
            money = Money(-paid.to_fund_minor, charge.currency)
            guarantee.record(act, [Draw(event, "recovery", charge.reference, money)])
        start_waiting_terms(act)
