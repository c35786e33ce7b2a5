"""Market claims: cash that one side of a trade owes the other because of a corporate action.

A claim is a gross obligation whose parent is the trade and whose request is the event. A claim
follows the date for which the trade was priced. `claim_changes` makes it follow the trade's fate.
"""

from collections.abc import Collection, Iterable
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Any

from django.db.models import F, Q, QuerySet

from core import unit_of_work
from core.actors import CSD
from core.acts import Act
from core.money import Money, round_down, round_half_up, to_minor
from corporate.models import Distribution
from depository import bond_pricing
from depository.models import Product, Request
from depository.models.splits import rounding_splits, split_factor
from depository.requests.kinds import APPROVED, COMPLETED
from ledger.mandates import debit_mandate
from settlement import obligations
from settlement.models import (
    CANCELLED,
    CLAIM,
    GROSS,
    MARKETS,
    PENDING,
    REPLACEMENT,
    REPO_CLOSE,
    SETTLED,
    UNSETTLED,
    Obligation,
)

Pays, HeldFor = Distribution.Pays, Obligation.HeldFor


def create_payment(
    act: Act, reference: str, payer: str, payee: str, money: Money, **terms: object
) -> None:
    if money.minor and payer != payee:
        _create(act, reference, payer, payee, money, **terms)


def _create(
    act: Act, reference: str, payer: str, payee: str, money: Money, **terms: object
) -> None:
    due = act.calendar.settlement_day_from(act.day)
    # The payer receives income that belongs to the payee.
    with debit_mandate(act, (payer, money.currency)):
        obligations.create(
            act,
            reference,
            origin=CLAIM,
            seller=payee,
            buyer=payer,
            currency=money.currency,
            amount_minor=money.minor,
            **{"stream": GROSS, "settlement_date": due} | terms,
        )


def raise_claim(act: Act, one: Obligation, event: Request, minor: int, **terms: object) -> None:
    """Raise a claim on an obligation's seller for its buyer.

    After a close-out the buyer is the fund.
    """
    seller = next(link.seller for link in replacement_chain(one) if link.seller != CSD)
    trade = original_trade(one)
    name = obligations.part_reference(trade, event.reference)
    money = Money(minor, one.currency)
    create_payment(act, name, seller, one.buyer, money, parent=trade, request_id=event.pk, **terms)


def claim_for_rounding(act: Act, one: Obligation, units: Fraction) -> None:
    """Claim cash for `units`, in today's units, that a split since the trade has rounded away."""
    for split in rounding_splits(one.isin, one.trade_date)[-1:]:
        minor = split.cash_minor(units / split.later_factor, one.currency)
        raise_claim(act, one, unit_of_work.get(Request, split.pk), minor)


def rounding_minor(trade: Obligation) -> int:
    """What the seller owes for the units that splits have rounded off the trade."""
    if trade.is_redeemed or not trade.quantity_remainder:
        return 0
    units = trade.exact_quantity - trade.quantity * trade.split_factor
    last = rounding_splits(trade.isin, trade.trade_date)[-1:]
    return sum(split.cash_minor(units / split.later_factor, trade.currency) for split in last)


def income_minor(trade: Obligation, paid: Distribution) -> int:
    """What the trade's seller owes of a recorded distribution. Negative if the buyer owes it."""
    if paid.pays == Pays.ALL_PRINCIPAL:
        return 0
    if (trade.settled_on or date.max) > paid.record_date:
        return entitlement_minor(paid, trade) if was_priced_with(trade, paid) else 0
    return -paid.earned_minor(trade.quantity) if _was_priced_without(trade, paid) else 0


def original_trade(one: Obligation) -> Obligation:
    """The trade that this obligation replaces, or else the obligation itself."""
    return replacement_chain(one)[-1]


def replacement_chain(one: Obligation) -> list[Obligation]:
    """The obligation, followed by all that it replaces."""
    line = [one]
    while line[-1].origin == REPLACEMENT:
        line.append(unit_of_work.get(Obligation, line[-1].parent_id))
    return line


def claims_on(trades: Iterable[Obligation]) -> QuerySet[Obligation]:
    found = Obligation.objects.filter(parent__id__any=[one.pk for one in trades], origin=CLAIM)
    return found.exclude(status=CANCELLED).order_by("pk")


def makes_up_compensation(claim: Obligation) -> bool:
    """Whether it adds to its trade's compensation, for a partial redemption that was withdrawn."""
    parent = unit_of_work.get(Obligation, claim.parent_id)
    return not claim.request_id and parent.origin != CLAIM and parent.status == CANCELLED


def raise_all(act: Act, paid: Distribution) -> None:
    """Raise a distribution's claims as of its record date's close, held until the
    issuer has paid.
    """
    was_unsettled = Q(status__in=UNSETTLED)
    if act.day > paid.record_date or act.exception_raised_at:
        was_unsettled |= Q(status=SETTLED, settled_on__gt=paid.record_date)
    deliveries = Obligation.objects.filter(
        isin=paid.product_id, origin__in=(*MARKETS, REPLACEMENT)
    ).exclude(delivers=Obligation.Delivers.NOTHING)
    event = paid.workflow.request
    claimed = set(Obligation.objects.filter(request=event).values_list("parent", flat=True))
    late = [
        one
        for one in map(unit_of_work.identity_map, deliveries.filter(was_unsettled).order_by("pk"))
        if was_priced_with(trade := original_trade(one), paid)
        if not claimed & {trade.pk, trade.parent_id}
    ]
    obligations.reserve_references(
        obligations.part_reference(original_trade(one), event.reference) for one in late
    )
    terms = issuer_hold_terms(act, paid)
    for one in late:
        raise_claim(act, one, event, entitlement_minor(paid, one), **terms)
    # These buyers earn what they did not pay for, since their date or the record date has moved.
    moved = Q(first_due_date__gt=paid.record_date, origin__in=MARKETS)
    if first := _first_record_date(paid):
        moved |= Q(settlement_date__gt=first)
    early = deliveries.filter(moved, origin__in=MARKETS, settled_on__lte=paid.record_date)
    for one in early.exclude(nominal=None).exclude(pk__in=claimed - {None}).order_by("pk"):
        if _was_priced_without(one, paid):
            name = obligations.part_reference(one, event.reference)
            money = Money(paid.earned_minor(one.quantity), one.currency)
            create_payment(
                act, name, one.buyer, one.seller, money, parent=one, request=event, **terms
            )


def raise_missed(act: Act, trade: Obligation, but: Collection[int | None] = ()) -> None:
    """Raise the claims of a trade that arrived after their record dates, except the events in
    `but`.
    """

    def recorded() -> list[Distribution]:
        found = Distribution.objects.filter(
            product=trade.isin, holders_fixed=True, status__in=(PENDING, APPROVED, COMPLETED)
        )
        return list(
            map(unit_of_work.identity_map, found.exclude(pays=Pays.ALL_PRINCIPAL).order_by("pk"))
        )

    for paid in unit_of_work.get_or_compute(Distribution, ("recorded", trade.isin), recorded):
        if paid.pk not in but and was_priced_with(trade, paid):
            terms = {} if paid.status == COMPLETED else issuer_hold_terms(act, paid)
            raise_claim(act, trade, paid.workflow.request, entitlement_minor(paid, trade), **terms)


def raise_internal(act: Act, paid: Distribution, accounts: Collection[str]) -> None:
    """Raise claims between a participant's own accounts, which matter only when an account moves
    away.
    """
    named = Q(seller_account__any=list(accounts)) | Q(buyer_account__any=list(accounts))
    late = Obligation.objects.filter(
        named, seller=F("buyer"), isin=paid.product_id, settled_on__gt=paid.record_date
    )
    event, terms = paid.workflow.request, issuer_hold_terms(act, paid)
    for one in late.filter(origin__in=MARKETS).exclude(children__request=event).order_by("pk"):
        if was_priced_with(one, paid) and (minor := entitlement_minor(paid, one)):
            name = obligations.part_reference(one, event.reference)
            money = Money(minor, one.currency)
            _create(act, name, one.seller, one.buyer, money, parent=one, request=event, **terms)


def issuer_hold_terms(act: Act, paid: Distribution) -> dict[str, Any]:
    due = act.calendar.settlement_day_from(max(act.day, paid.payment_date))
    return {"held": True, "held_for": HeldFor.ISSUER, "settlement_date": due}


def raise_for_repaid(act: Act, paid: Distribution) -> None:
    """A trade on the old nominal that arrived after the record date also gets the partial
    redemption.
    """
    if paid.pays == Pays.SOME_PRINCIPAL:
        raise_all(act, paid)


def was_priced_with(trade: Obligation, paid: Distribution) -> bool:
    # The leg has been replaced, so no repo is left to deduct a partial redemption.
    if trade.origin == REPO_CLOSE:
        return paid.pays == Pays.SOME_PRINCIPAL and trade.trade_date <= paid.record_date
    if trade.origin not in MARKETS or not (day := trade.priced_for):
        return False
    # A price with no interest in it holds for any day to which the calendar brings it forward.
    if (day if trade.nominal else min(day, trade.settlement_date or day)) <= paid.record_date:
        return not _was_priced_for_an_earlier_record(trade, paid)
    # The trade is due later, but may have been made before the distribution was announced.
    if paid.pays == Pays.SOME_PRINCIPAL:
        left = bond_pricing.nominal_once_announced(paid, unit_of_work.get(Product, trade.isin), day)
        return bool(left and trade.nominal and trade.nominal > left)
    was_unannounced = trade.traded_at <= paid.workflow.request.received_at
    return was_unannounced and _is_in_the_price(trade, paid) and is_cum_coupon(trade)


def _was_priced_without(trade: Obligation, paid: Distribution) -> bool:
    """Whether the trade's amount was reduced for this distribution."""
    is_left_out = bool(trade.nominal) and not was_priced_with(trade, paid)
    return is_left_out and _is_in_the_price(trade, paid)


def _was_priced_for_an_earlier_record(trade: Obligation, paid: Distribution) -> bool:
    """Whether the amount excludes this coupon, which was then cancelled and entered with a later
    date.
    """
    if not (trade.nominal and trade.agreed_minor and (first := _first_record_date(paid))):
        return False
    if (trade.priced_for or first) <= first:
        return False
    return accrued_minor(trade) < 0 and _is_in_the_price(trade, paid)


def _first_record_date(paid: Distribution) -> date | None:
    """The earliest record date under which the same coupon was announced before."""
    if not paid.coupon_date:
        return None
    earlier = Distribution.objects.filter(
        coupon_date=paid.coupon_date,
        product=paid.product_id,
        status=CANCELLED,
        record_date__lt=paid.record_date,
    )
    days = earlier.order_by("record_date").values_list("record_date", flat=True)
    return unit_of_work.get_or_compute(Distribution, ("first record date", paid.pk), days.first)


def _is_in_the_price(trade: Obligation, paid: Distribution) -> bool:
    """Whether a distribution changes a bond trade's amount: a partial redemption or the current
    coupon.
    """
    if paid.pays == Pays.SOME_PRINCIPAL:
        return True
    return (trade.priced_for or date.max) < (paid.coupon_date or date.min)


def share_minor(paid: Distribution, one: Obligation, units_today: Fraction) -> int:
    """What this many of the obligation's units add to its claim."""
    return _claimed_minor(paid, one, units_today / split_factor(one.isin, paid.record_date))


def entitlement_minor(paid: Distribution, one: Obligation) -> int:
    """The income on what was to be delivered at the record date.

    A fraction lost before earns nothing.
    """
    later = split_factor(one.isin, paid.record_date)
    if later == 1 and not one.is_redeemed:
        return _claimed_minor(paid, one, int(one.quantity * one.split_factor))
    units = one.exact_quantity / later
    was_rounded = split_factor(one.isin, one.trade_date) != later
    return _claimed_minor(paid, one, int(units) if was_rounded else units)


def _claimed_minor(paid: Distribution, one: Obligation, units: int | Fraction) -> int:
    """A seller that keeps a coupon also keeps the share of it that comes with a
    partial redemption.
    """
    trade, kept = original_trade(one), Fraction(0)
    is_without_coupon = trade.agreed_minor and accrued_minor(trade) < 0
    if paid.pays == Pays.SOME_PRINCIPAL and is_without_coupon and trade.priced_for:
        kept = bond_pricing.share_of_recorded_coupon(paid, trade.priced_for)
    return round_down((paid.per_unit - kept) * units * 100, one.currency)


def is_cum_coupon(trade: Obligation) -> bool:
    """Whether the buyer pays for the coupon that was accruing on the day the trade
    was priced for.
    """
    return accrued_minor(trade) > 0


def accrued_minor(trade: Obligation) -> int:
    """The accrued interest in the trade's amount."""
    if not trade.nominal or trade.request_id:  # Instructions state only an amount.
        return 0
    clean = trade.exact_quantity * Fraction(trade.nominal) * trade.exact_price / 100
    # A stored fraction of a yen must not pass for interest.
    return round_half_up(trade.agreed_minor, trade.currency) - to_minor(clean, trade.currency)


def principal_scale(trade: Obligation) -> Fraction:
    """The principal that the buyer gets, divided by the nominal on which the trade was priced.

    It is above one if the price left out a partial redemption that has been withdrawn or corrected
    since.
    """
    if trade.origin not in MARKETS or not (trade.nominal and (due := trade.priced_for)):
        return Fraction(1)
    product = unit_of_work.get(Product, trade.isin)
    gets = bond_pricing.nominal_for(product, due) or Decimal(0)
    if earlier := [
        one for one in bond_pricing.partial_redemptions_of(product) if one.record_date < due
    ]:
        own = claims_on(filter(None, (trade, trade.parent))).filter(payer=F("parent__seller"))
        claimed = set(own.values_list("request", flat=True))
        gets += sum(one.amount_per_unit for one in earlier if one.pk in claimed)
    return max(Fraction(1), Fraction(gets) / Fraction(trade.nominal))


def unpriced_principal_minor(one: Obligation) -> int:
    """What its buyer owes for the principal that it gets beyond the nominal in its price.

    Both the clean value and the interest are in proportion to the nominal.
    """
    return round_half_up(
        one.agreed_minor * (principal_scale(original_trade(one)) - 1), one.currency
    )


def pricing_after_correction(trade: Obligation, due: date) -> tuple[date, Decimal | None]:
    """The date and nominal on which a corrected trade is priced.

    Once it has a claim, both are fixed.
    """
    has_claim = claims_on([trade]).filter(request__in=Distribution.objects.values("pk")).exists()
    if has_claim or due == trade.settlement_date:
        return trade.priced_for or due, trade.nominal
    nominals = (trade.nominal, bond_pricing.nominal_for(unit_of_work.get(Product, trade.isin), due))
    return due, max(filter(None, nominals), default=None)
