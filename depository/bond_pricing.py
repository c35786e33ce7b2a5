"""Values a bond on a given day, allowing for announced coupons and partial redemptions."""

from copy import copy
from dataclasses import replace
from datetime import date, datetime
from decimal import Decimal
from fractions import Fraction
from itertools import accumulate, takewhile

from django.db.models import Q

from core import unit_of_work
from core.bonds import Bond
from core.calendar import DAY, Time
from core.clock import day_of
from core.models import DeclaredDay, load_calendar
from core.money import Exact, to_places
from corporate.models import Distribution
from depository.models import Product
from depository.requests.kinds import APPROVED, CANCELLED, COMPLETED, LAPSED, PENDING

PARTIAL_REDEMPTION = Distribution.Pays.SOME_PRINCIPAL
WITHDRAWN = (CANCELLED, LAPSED)


def bond_settling_on(product: Product, day: date, made_at: datetime | None = None) -> Bond | None:
    """The bond as its buyer gets it, without payments whose record date is before that day. With
    `made_at`, the time of a deal reported later, only payments announced by then count.

    A deal that was made before it reached the depository knows only what was announced by then.
    """
    if not (bond := product.bond):
        return None
    events = _events(product) + (_paid_coupons(product, day) if bond.coupon_percent else [])
    if made_at:
        events = _announced_at(made_at, product, events)
    repaid = (one for one in events if one.pays == PARTIAL_REDEMPTION and one.record_date < day)
    nominal = issued_nominal(product, bond.nominal) - sum(one.amount_per_unit for one in repaid)
    coupons = ((one.record_date, one.coupon_date) for one in events if one.coupon_date)
    return replace(bond, nominal=nominal, recorded_coupons=tuple(coupons))


def coupon(product: Product, day: date, recorded: date) -> Fraction:
    """The coupon of one bond, on its nominal less the partial redemptions before
    that record date.
    """
    if not (bond := product.bond):
        return Fraction(0)
    repaid = sum(one.amount_per_unit for one in _left_out_of_coupon(product, day, recorded))
    return coupon_on(issued_nominal(product, bond.nominal) - repaid, product, day)


def coupon_on(principal: Decimal, product: Product, day: date) -> Fraction:
    bond = product.bond
    return replace(bond, nominal=principal).coupon(day) if bond else Fraction(0)


def overstated_coupon(event: Distribution, also_repaid: Decimal = Decimal(0)) -> Decimal | None:
    """The correct coupon, if the stated one includes interest that a partial redemption pays."""
    product, stated = unit_of_work.get(Product, event.product_id), event.amount_per_unit
    if not ((day := event.coupon_date) and product.nominal):
        return None
    whole = to_places(coupon_on(issued_nominal(product, product.nominal), product, day), 6)
    rest = coupon(product, day, event.record_date) - coupon_on(also_repaid, product, day)
    due = to_places(rest, 6)
    # The issuer may have rounded it to a minor unit.
    is_rounded = stated == to_places(rest, 2) and stated < whole
    return due if due < min(whole, stated) and not is_rounded else None


def interest_on(repayment: Distribution, product: Product) -> Fraction:
    """Interest on the redeemed principal up to its payment, less what regular coupons pay on it.

    It is negative if a coupon pays for days after the redemption.
    """
    interest = Fraction(0)
    if not (bond := product.bond):
        return interest
    repaid = replace(bond, nominal=repayment.amount_per_unit)
    for day in bond.coupon_dates(repayment.record_date):
        is_last = day > repayment.payment_date
        earned = repaid.accrued(repayment.payment_date) if is_last else repaid.coupon(day)
        if _takes_own_interest(repayment, product, day):
            interest += earned
        elif is_last:
            deducted = _deducted_from_coupon(repayment, product, day)
            interest -= max(Fraction(0), _unearned(repayment, bond, day) - deducted)
        if is_last:
            break
    return interest


def _takes_own_interest(repayment: Distribution, product: Product, day: date) -> bool:
    """Whether the partial redemption, and not that day's coupon, pays its principal's interest.

    A coupon recorded after the redemption goes to buyers who never paid for that principal.
    """
    if standing := _standing_coupon(repayment, product, day):
        return repayment.record_date < standing.record_date
    calendar = unit_of_work.get_or_compute(DeclaredDay, None, load_calendar)
    return repayment.record_date < calendar.add_settlement_days(day, -1)


def _unearned(repayment: Distribution, bond: Bond, day: date) -> Fraction:
    """What that day's coupon pays on the redeemed principal for the days after its redemption."""
    repaid = replace(bond, nominal=repayment.amount_per_unit)
    return repaid.coupon(day) - repaid.accrued(repayment.payment_date)


def _deducted_from_coupon(repayment: Distribution, product: Product, day: date) -> Fraction:
    """How far the coupon that staff entered falls short of the bond's terms, beyond what the
    partial redemptions that were entered earlier account for.
    """
    standing, bond = _standing_coupon(repayment, product, day), product.bond
    if not (standing and bond) or standing.is_draft:
        return Fraction(0)
    earlier = takewhile(lambda one: one.pk != repayment.pk, partial_redemptions_of(product))
    used = sum(
        _unearned(one, bond, day)
        for one in earlier
        if one.payment_date < day and not _takes_own_interest(one, product, day)
    )
    return max(Fraction(0), coupon(product, day, standing.record_date) - standing.per_unit - used)


def _standing_coupon(repayment: Distribution, product: Product, day: date) -> Distribution | None:
    """That day's coupon as it stood when the redemption's amount was fixed, at its record date."""
    same = Distribution.objects.filter(product=product.isin, coupon_date=day).order_by("pk")
    entered = unit_of_work.get_or_compute(
        Distribution, ("coupons", product.isin, day), lambda: list(same.select_related("request"))
    )
    calendar = unit_of_work.get_or_compute(DeclaredDay, None, load_calendar)
    fixed_at = calendar.at(repayment.record_date, Time.CLOSE)
    for one in entered:
        ended_at = one.request.ended_at
        if one.status not in WITHDRAWN or (ended_at and ended_at >= fixed_at):
            return one
    return None


def _left_out_of_coupon(product: Product, day: date, recorded: date) -> list[Distribution]:
    """The partial redemptions that earn none of this coupon, since they pay that interest
    themselves.
    """

    def is_left_out(repayment: Distribution) -> bool:
        if not repayment.holders_fixed:
            return repayment.record_date < recorded
        interest = repayment.per_unit - Fraction(repayment.amount_per_unit)
        share = coupon_on(repayment.amount_per_unit, product, day)
        has_it = repayment.payment_date < day or interest >= share
        return has_it and _takes_own_interest(repayment, product, day)

    return list(filter(is_left_out, partial_redemptions_of(product)))


def share_of_recorded_coupon(repayment: Distribution, day: date) -> Fraction:
    """How much the partial redemption reduces a coupon that a buyer on that day no longer gets."""
    product = unit_of_work.get(Product, repayment.product_id)
    bond = bond_settling_on(product, day)
    for recorded, coupon_date in bond.recorded_coupons if bond else ():
        if repayment.record_date < recorded < day < coupon_date:
            return coupon_on(repayment.amount_per_unit, product, coupon_date)
    return Fraction(0)


def unit_value(
    product: Product,
    price: Exact,
    day: date,
    nominal: Decimal | None = None,
    *,
    with_coupon: bool = False,
    made_at: datetime | None = None,
) -> Exact:
    """What one unit costs in a trade that settles on that day.

    A trade made before an announcement keeps its own nominal, and pays for the coupon.
    """
    if not (bond := bond_settling_on(product, day, made_at)):
        return price
    if with_coupon:
        bond = replace(bond, recorded_coupons=())
    return replace(bond, nominal=nominal or bond.nominal).value(price, day)


def collateral_value(product: Product, price: Exact, moment: datetime) -> Exact:
    """The value of one unit of repo collateral. A partial redemption counts until it is paid."""
    if not (bond := product.bond):
        return price
    since = (one for one in partial_redemptions_of(product) if one.payment_date > day_of(moment))
    repaid = sum(one.amount_per_unit for one in since if one.status == COMPLETED)
    return replace(bond, nominal=bond.nominal + repaid).value(price, day_of(moment))


def nominal_for(product: Product, day: date, made_at: datetime | None = None) -> Decimal | None:
    bond = bond_settling_on(product, day, made_at)
    return bond.nominal if bond else None


def nominal_once_announced(repayment: Distribution, product: Product, day: date) -> Decimal | None:
    """The nominal for that day, as it stood before any later partial redemption was announced."""
    later = (
        one
        for one in partial_redemptions_of(product)
        if one.pk > repayment.pk and one.record_date < day
    )
    nominal = nominal_for(product, day)
    return nominal and nominal + sum(one.amount_per_unit for one in later)


def compensated_nominal(product: Product, traded: Fraction, priced_at: datetime) -> Fraction:
    """The nominal that a quote was for.

    Earlier partial redemptions are left to the market claim.
    """
    quoted = Fraction(nominal_for(product, first_day_quoted(priced_at)) or 0)
    return min(filter(None, (quoted, traded)))


def first_day_quoted(priced_at: datetime) -> date:
    """A quote includes whatever has its record date on that day or later."""
    day, calendar = day_of(priced_at), unit_of_work.get_or_compute(DeclaredDay, None, load_calendar)
    return day if priced_at < calendar.at(day, Time.CLOSE) else day + DAY


def issued_nominal(product: Product, today: Decimal) -> Decimal:
    """The nominal at issue: today's nominal plus the partial redemptions paid so far."""
    paid = (
        one.amount_per_unit for one in partial_redemptions_of(product) if one.status == COMPLETED
    )
    return today + sum(paid)


def former_nominals(product: Product) -> list[Decimal]:
    """The nominal as it stood before each partial redemption."""
    paid = [one for one in partial_redemptions_of(product) if one.status == COMPLETED]
    latest_first = sorted(paid, key=lambda one: one.payment_date)[::-1]
    sizes = accumulate(one.amount_per_unit for one in latest_first)
    return [product.nominal + size for size in sizes] if product.nominal else []


def as_issued(product: Product) -> Product:
    """A copy of the security with its nominal at issue, in which face amounts are stated."""
    issued = copy(product)
    issued.nominal = product.nominal and issued_nominal(product, product.nominal)
    return issued


def partial_redemptions_of(product: Product) -> list[Distribution]:
    return [one for one in _events(product) if one.pays == PARTIAL_REDEMPTION]


def _announced_at(
    moment: datetime, product: Product, standing: list[Distribution]
) -> list[Distribution]:
    """The distributions known at that moment, including those that have been withdrawn since."""

    def changes() -> tuple[set[int], list[Distribution]]:
        later = Distribution.objects.filter(
            request__received_at__gt=moment, record_date__gte=day_of(moment)
        )
        withdrawn = Distribution.objects.filter(
            status__in=WITHDRAWN,
            request__received_at__lte=moment,
            request__ended_at__gt=moment,
        )
        return set(later.values_list("pk", flat=True)), list(withdrawn.order_by("pk"))

    later, withdrawn = unit_of_work.get_or_compute(Distribution, ("changes since", moment), changes)
    known = [one for one in standing if one.pk not in later]
    return known + [one for one in withdrawn if one.product_id == product.isin]


def _paid_coupons(product: Product, day: date) -> list[Distribution]:
    """Paid coupons for which a past day lies between the record date and the coupon date."""
    paid = Distribution.objects.filter(status=COMPLETED, record_date__lt=day, coupon_date__gt=day)
    found = unit_of_work.get_or_compute(
        Distribution, ("paid coupons", day), lambda: list(paid.order_by("pk"))
    )
    return [one for one in found if one.product_id == product.isin]


def _events(product: Product) -> list[Distribution]:
    """The bond's unpaid coupons and all its partial redemptions.

    One query serves a file of trades.
    """

    def by_isin() -> dict[str, list[Distribution]]:
        unpaid = Q(status__in=(PENDING, APPROVED))
        repaid = Q(status=COMPLETED, pays=PARTIAL_REDEMPTION)
        found: dict[str, list[Distribution]] = {}
        for one in Distribution.objects.filter(unpaid | repaid).order_by("pk"):
            found.setdefault(one.product_id, []).append(one)
        return found

    return unit_of_work.get_or_compute(Distribution, "bond events", by_isin).get(product.isin, [])
