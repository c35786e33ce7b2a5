"""Cash compensation for a fail, paid by the guarantee fund at once and recovered afterwards
(Procedures, Attachment 2, 4.5).
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from itertools import chain
from typing import NamedTuple

from billing import charges
from billing.models import Charge
from billing.payments import ChargePayment
from core import unit_of_work
from core.actors import CSD
from core.acts import Act
from core.messages import Message, msg
from core.money import MAX_AMOUNT_MINOR, Money, to_places
from core.refusals import NotAllowed
from corporate.models import Distribution
from depository.models import Product
from depository.notifications.notices import notify
from depository.pending_splits import pending_split_factor
from fails import formulas, guarantee, knock_on, losses, passing_on, valuation
from fails.fills import order_for_fail, order_on_side
from fails.guarantee import Draw
from fails.models import (
    COMPENSATED,
    KNOCK_ON,
    SELLER,
    Fail,
    GuaranteeEvent,
    MarketOrder,
)
from fails.valuation import FairPrice
from ledger.journal import Move, post
from settlement import claim_changes, earmarks, obligations
from settlement.models import CLAIM, Obligation


class CompensationClaim(NamedTuple):
    fail: Fail
    quantity: Fraction
    fair: FairPrice
    money: Money
    formula: Message
    # The market order that puts the depository on one side of the fail, itself or through its
    # broker.
    order: MarketOrder | None = None
    # The market's price, if a valuation adjustment has moved the fair price off it.
    adjusted_from: Fraction | None = None

    @property
    def fair_price(self) -> Decimal:
        return _shown(self.fair.price)

    @property
    def reference(self) -> str:
        return self.fail.obligation.reference

    @property
    def injured(self) -> str:
        return CSD if self._is_depositorys(self.fail.injured_side) else self.fail.injured

    @property
    def is_borne_by_fund(self) -> bool:
        """A broker is not invoiced for being in the middle on the depository's behalf."""
        return (
            self.fail.cause == KNOCK_ON
            and self._is_depositorys(self.fail.owing_side)
            and not self.fail.obligation.is_payment
            and not self._waits_on_its_own_sale()
        )

    def _waits_on_its_own_sale(self) -> bool:
        """If so, the broker gets the root fail's compensation, like anyone in the middle of a
        chain.
        """
        sales = Obligation.objects.filter(pk__any=self.fail.waits_on, payee=self.fail.participant)
        return self.fail.participant != CSD and sales.exclude(earmarks.HAS_EARMARK).exists()

    def drawn_on(self, event: GuaranteeEvent) -> GuaranteeEvent:
        """What the fund bears for an order belongs to that order's event, not to the broker's."""
        return self.order.event if self.order and self.is_borne_by_fund else event

    def draw(self, event: GuaranteeEvent, minor: int) -> Draw:
        return Draw(event, "compensation", self.reference, Money(minor, self.money.currency))

    def _is_depositorys(self, side: str) -> bool:
        one = self.fail.obligation
        return getattr(one, side) == CSD or bool(self.order and order_on_side(one, side))


def claim_for(act: Act, fail: Fail, adjustment: Decimal) -> CompensationClaim:
    trade, seller_failed = fail.obligation, fail.side == SELLER
    order = order_for_fail(fail)
    if valuation.is_money_only(trade):
        unpaid = Money(valuation.unpaid_minor(trade), trade.currency)
        nothing = Fraction(0)
        return CompensationClaim(
            fail, nothing, FairPrice(nothing, act.as_of), unpaid, msg("The unpaid amount"), order
        )
    fair, adjusted_from = _fair_price(act, fail, adjustment)
    agreed = valuation.agreed_price(trade, unit_of_work.get(Product, trade.isin), fair.quoted_at)
    quantity, spread = undelivered_quantity(fail), valuation.SPREAD.on(act.day)
    amount = agreed.compensation_minor(quantity, fair.price, spread, seller_failed=seller_failed)
    if amount > MAX_AMOUNT_MINOR:
        raise NotAllowed(
            "The price of {isin} gives an amount that is too large. Correct the price.",
            isin=trade.isin,
        )
    figures = {
        "quantity": _shown(quantity),
        "fair": _shown(fair.price),
        "spread": spread,
        "price": _shown(agreed.price),
    }
    formula = (
        msg("{quantity} × ({fair} × (1 + {spread}%) − {price})", **figures)
        if seller_failed
        else msg("{quantity} × ({price} − {fair} × (1 − {spread}%))", **figures)
    )
    if (shown := to_places(agreed.scale, 4)) != 1:
        formula = msg("{formula} × {scale}", formula=formula, scale=shown)
    return CompensationClaim(
        fail, quantity, fair, Money(amount, trade.currency), formula, order, adjusted_from
    )


def _fair_price(act: Act, fail: Fail, adjustment: Decimal) -> tuple[FairPrice, Fraction | None]:
    """The fair price, and also the market's price if the adjustment has moved it."""
    trade = fail.obligation
    root = knock_on.decided_root(fail) if fail.cause == KNOCK_ON else None
    if root and root.fair_price and root.obligation.isin == trade.isin:
        price = Fraction(root.fair_price) / root.obligation.split_factor
        price /= pending_split_factor(trade.isin, root.obligation.units_day, trade.units_day)
        return FairPrice(price, root.priced_at or act.as_of), None
    if not (market := valuation.market_price(act, trade.isin)):
        raise NotAllowed("There is no price for {isin}. Enter one first.", isin=trade.isin)
    market = market.in_units_of(trade)
    price = formulas.adjusted_price(market.price, adjustment, seller_failed=fail.side == SELLER)
    return FairPrice(price, market.quoted_at), market.price if adjustment else None


def undelivered_quantity(fail: Fail) -> Fraction:
    """The unrounded quantity to compensate.

    A recalled order still delivers what its fills bring.
    """
    if not (order := MarketOrder.objects.filter(fail=fail).first()):
        return fail.obligation.exact_quantity
    return order.replacement.exact_quantity - (order.replacement.quantity - abs(order.to_buy))


def _shown(figure: Fraction) -> Decimal:
    return to_places(figure, 6)


def competing_claims(
    act: Act, fails: Sequence[Fail], adjustment: Decimal
) -> list[CompensationClaim]:
    """What undecided fails would claim on the same terms.

    A fail with no price yet claims nothing.
    """
    found = []
    for fail in fails:
        with suppress(NotAllowed):
            found.append(claim_for(act, fail, adjustment))
    return found


def payouts(
    event: GuaranteeEvent, claims: Sequence[CompensationClaim], recalled: Sequence[Draw] = ()
) -> dict[str, list[Draw]]:
    """What each claim draws at once. Orders that share a fill each stay within their own cap."""
    charged = [claim for claim in claims if not claim.is_borne_by_fund]
    wanted = {claim.reference: claim.money for claim in charged if claim.injured != CSD}
    paid = Counter(guarantee.allocate_payouts(event, wanted, recalled))
    draws: dict[str, list[Draw]] = {claim.reference: [] for claim in claims}
    for claim in charged:
        draws[claim.reference].append(claim.draw(event, paid[claim.reference]))
    for claim in claims:
        if not claim.is_borne_by_fund or claim.injured == CSD:
            continue
        fail, currency = claim.fail, claim.money.currency
        for order, share in guarantee.order_shares(fail, fail.owing_side, claim.money.minor):
            room = guarantee.headroom(order.event, currency, chain(recalled, *draws.values()))
            draws[claim.reference].append(claim.draw(order.event, min(share, room)))
    return draws


def payout_totals(draws: Mapping[str, Sequence[Draw]]) -> dict[str, int]:
    return {name: sum(one.money.minor for one in own) for name, own in draws.items()}


def compensate(
    act: Act,
    event: GuaranteeEvent,
    claims: Sequence[CompensationClaim],
    draws: Mapping[str, Sequence[Draw]],
    reference: str,
) -> list[Charge]:
    moves, billed, paid = [], [], payout_totals(draws)
    for claim in claims:
        fail, name = claim.fail, claim.reference
        guarantee.record_draws(act, draws[name])
        moves.append(Move(CSD, claim.injured, claim.money.currency, paid[name], name))
        billed += (
            recorded := charges.save_charges(
                [] if claim.is_borne_by_fund else [_charge(act, claim, paid[name])]
            )
        )
        fail.charge = recorded[0] if recorded else fail.charge
        # What the fund itself is owed restores the event in which it was spent.
        fail.event = (
            claim.order.event if claim.order and claim.injured == CSD else claim.drawn_on(event)
        )
        fail.fair_price = to_places(claim.fair.price * fail.obligation.split_factor, 16)
        fail.priced_at = claim.fair.quoted_at
        # An order that is recalled in parts is compensated more than once.
        fail.compensation_minor += claim.money.minor
        # What the fund bears for one order and is owed for another never leaves it.
        is_set_off = claim.is_borne_by_fund and claim.injured == CSD
        fail.paid_out_minor += claim.money.minor if is_set_off else paid[name]
        fail.save()
    post(act, "compensation", reference, moves)
    fails = [claim.fail for claim in claims]
    for claim in claims:
        _settle_market_claims(act, claim)
    passing_on.invoice_compensation(act, [fail for fail in fails if fail.charge in billed])
    knock_on.end_fails(
        act, fails, COMPENSATED, msg("It is compensated in cash (Attachment 2, 4.5).")
    )
    _notify_calculation(act, claims)
    _tell_injured(act, [claim for claim in claims if claim.injured != CSD], paid)
    return billed


def _settle_market_claims(act: Act, claim: CompensationClaim) -> None:
    trade = claim.fail.obligation
    if claim.quantity:
        claim_changes.unwind(act, trade, claim.quantity, claim.fair.quoted_at)
    elif trade.is_redeemed and trade.has_agent:
        # The compensation has netted the proceeds. It pays for the income, so those claims stand.
        proceeds = Distribution.objects.filter(pays=Distribution.Pays.ALL_PRINCIPAL).values("pk")
        unpaid = trade.children.filter(origin=CLAIM, request__in=proceeds)
        why = msg("Its trade will not be delivered.")
        obligations.cancel(act, [unit_of_work.identity_map(one) for one in unpaid], why)


def _charge(act: Act, claim: CompensationClaim, paid_minor: int) -> Charge:
    to_fund = claim.money.minor if claim.injured == CSD else paid_minor
    return charges.build_charge(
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


def _notify_calculation(act: Act, claims: Sequence[CompensationClaim]) -> None:
    for claim in claims:
        one = claim.fail.obligation
        text = msg(
            "The compensation for {reference} is {money}: {formula}.",
            reference=one.reference,
            money=claim.money,
            formula=claim.formula,
        )
        if claim.adjusted_from is not None:
            text = msg(
                "{text} The fair price is adjusted from {market} to {fair} (Attachment 2, 4.5.3).",
                text=text,
                market=_shown(claim.adjusted_from),
                fair=claim.fair_price,
            )
        parties = {claim.fail.participant, claim.fail.injured} - {CSD}
        notify(act, parties, text, claim.fail.link)


def _tell_injured(act: Act, claims: Sequence[CompensationClaim], paid: Mapping[str, int]) -> None:
    owed, credited = Counter[tuple[str, str]](), Counter[tuple[str, str]]()
    for claim in claims:
        owed[claim.fail.injured, claim.money.currency] += claim.money.minor
        credited[claim.fail.injured, claim.money.currency] += paid[claim.fail.obligation.reference]
    for (party, currency), total in owed.items():
        text = msg(
            "Your cash compensation is {total}, of which {credited} is credited now. The rest is "
            "paid as it is recovered.",
            total=Money(total, currency),
            credited=Money(credited[party, currency], currency),
        )
        notify(act, [party], text)


def recover(act: Act, paid: ChargePayment) -> None:
    charge = paid.charge
    if charge.kind != "compensation":
        return
    own = Fail.objects.filter(participant=charge.participant_id, event__isnull=False)
    if fail := own.filter(obligation__reference=charge.reference).first():
        fail.paid_out_minor += paid.to_injured_minor
        fail.save()
        if charge.injured == CSD:
            _recover_for_orders(act, fail, paid)
        else:
            guarantee.record_draws(act, _recoveries(fail, paid))
        passing_on.set_deferred_due_dates(act)


def _recover_for_orders(act: Act, fail: Fail, paid: ChargePayment) -> None:
    """Recoveries owed to the fund itself restore the guarantee events of the orders concerned."""
    charge, minor = paid.charge, paid.to_fund_minor
    shares = guarantee.order_shares(fail, fail.injured_side, minor, charge.paid_minor - minor)
    for order, share in shares:
        recovery = Draw(order.event, "recovery", charge.reference, order.money(-share))
        guarantee.record_draws(act, [recovery])
        losses.pay_unpaid_compensation(act, order, max(0, share))


def _recoveries(fail: Fail, paid: ChargePayment) -> list[Draw]:
    charge, event = paid.charge, fail.event
    # The charge is for an earlier recall, drawn on that day's event.
    if fail.charge_id != charge.pk:
        event = guarantee.event_on(charge.day, fail.participant)
    money = Money(-paid.to_fund_minor, charge.currency)
    return [Draw(event, "recovery", charge.reference, money)] if event else []
