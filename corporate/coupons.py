"""Drafts a bond's coupons and its redemption automatically from its terms, for staff to approve."""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from itertools import takewhile
from typing import NamedTuple

from django.db.models import Exists, OuterRef, Q, QuerySet
from django.utils.translation import gettext_lazy as _

from core import unit_of_work
from core.acts import Act
from core.calendar import DAY, Calendar
from core.messages import msg
from core.money import to_places
from corporate import distributions
from corporate.kinds.distributions import CashDistribution, Redemption
from corporate.models import Distribution
from corporate.withdrawn_repayments import bonds_with_withdrawn_repayments
from depository import bond_pricing
from depository.jobs import Job
from depository.models import Product
from depository.notifications.notices import alert_staff
from depository.requests.kinds import APPROVED, CANCELLED, COMPLETED, PENDING
from depository.requests.submission import originate_as

AHEAD_BUSINESS_DAYS = 10
LIVE_STATUSES = (PENDING, APPROVED, COMPLETED)


class ScheduledPayment(NamedTuple):
    reference: str
    day: date
    record_date: date
    amount_per_unit: Decimal
    is_redemption: bool


def schedule(
    calendar: Calendar, product: Product, after: date, today: date
) -> Iterator[ScheduledPayment]:
    """What the bond's terms promise after a day, in order."""
    if not ((bond := product.bond) and bond.maturity) or product.redeemed_on:
        return
    for day in bond.coupon_dates(after):
        yield _coupon(calendar, product, day, today)
    if bond.maturity > after:
        yield _payment(calendar, product, bond.maturity, bond.nominal, "-R")


def _coupon(
    calendar: Calendar, product: Product, day: date, today: date, recorded: date | None = None
) -> ScheduledPayment:
    """A partial redemption counts once its record date has passed, as until then it
    binds nobody.
    """
    due = _payment(calendar, product, day, Decimal(0))
    recorded = recorded or due.record_date
    amount = to_places(bond_pricing.coupon(product, day, min(today, recorded)), 6)
    return due._replace(record_date=recorded, amount_per_unit=amount)


def _payment(
    calendar: Calendar, product: Product, day: date, amount: Decimal, suffix: str = ""
) -> ScheduledPayment:
    record_date = calendar.add_settlement_days(day, -1)
    return ScheduledPayment(
        f"{product.isin}-{day:%Y%m%d}{suffix}", day, record_date, amount, bool(suffix)
    )


def draft(act: Act, product: Product) -> None:
    """Keep one distribution for each payment that the bond's terms promise soon, at the right
    amount.
    """
    if not (bond := product.bond):
        return
    own = [
        unit_of_work.identity_map(one)
        for one in Distribution.objects.filter(product=product).order_by("pk")
    ]
    for one in own:
        _cancel_if_stale(act, product, one)
    _draft_withdrawn_shares(act, product, own)
    cancelled = {one.coupon_date or bond.maturity for one in own if _is_cancelled_payment(one)}
    # A cancelled payment is still owed, however long ago it fell due.
    since = min([act.day, *filter(None, cancelled)])
    horizon = act.calendar.add_business_days(act.day, AHEAD_BUSINESS_DAYS)
    coming = schedule(act.calendar, product, since - DAY, act.day)
    if day := product.redeemed_on:
        earned = (one for one in bond.coupon_dates(since - DAY) if one <= day)
        owed = (one for one in earned if one in cancelled)
        coming = (_coupon(act.calendar, product, one, act.day) for one in owed)
    # A redrafted coupon keeps its record date, even if the calendar has changed.
    recorded = {one.coupon_date: one.record_date for one in own if one.is_draft}
    for due in takewhile(lambda due: due.day <= horizon, coming):
        if any(one.status in LIVE_STATUSES and _pays(one, due) for one in own):
            continue
        if due.day in recorded and not due.is_redemption:
            again = _coupon(act.calendar, product, due.day, act.day, recorded[due.day])
            _originate(act, product, again)
        elif due.day in cancelled or act.day <= (due.day if due.is_redemption else due.record_date):
            _originate(act, product, due)
        elif act.day <= due.day:
            text = msg(
                "Coupon {reference} was not drafted, because its record date has passed.",
                reference=due.reference,
            )
            alert_staff(act, text)


def _is_cancelled_payment(one: Distribution) -> bool:
    return one.status == CANCELLED and bool(one.coupon_date or one.is_draft)


def _pays(one: Distribution, due: ScheduledPayment) -> bool:
    if due.is_redemption:
        return one.pays == Distribution.Pays.ALL_PRINCIPAL
    return one.coupon_date == due.day


def _cancel_if_stale(act: Act, product: Product, one: Distribution) -> None:
    """Cancel a coupon whose amount is outdated.

    Approved amounts never change, so staff approve anew.
    """
    is_unfixed = one.status in (PENDING, APPROVED) and not one.holders_fixed
    if not (one.coupon_date and is_unfixed):
        return
    if one.is_draft:
        due = _coupon(act.calendar, product, one.coupon_date, act.day, one.record_date)
        is_stale = one.amount_per_unit != due.amount_per_unit
    else:  # Its entry was checked, but the bond's terms can have changed since.
        is_stale = bond_pricing.overstated_coupon(one) is not None
    if is_stale:
        why = msg("The outstanding principal has changed, so the coupon is drafted again.")
        one.workflow.abandon(act, CANCELLED, why)


def _draft_withdrawn_shares(act: Act, product: Product, own: list[Distribution]) -> None:
    """Draft the rest of a coupon that was reduced for a partial redemption that was
    then withdrawn.
    """
    withdrawn = [
        one
        for one in own
        if one.pays == bond_pricing.PARTIAL_REDEMPTION and one.status in bond_pricing.WITHDRAWN
    ]
    if not withdrawn:
        return
    for day in sorted({one.coupon_date for one in own if one.coupon_date}):
        same = [one for one in own if one.coupon_date == day and one.status in LIVE_STATUSES]
        if not same or any(one.status != COMPLETED for one in same):
            continue
        first, *since = same
        entered_at = first.request.received_at
        left_out = sum(
            bond_pricing.coupon_on(one.amount_per_unit, product, day)
            for one in withdrawn
            if one.record_date < first.record_date
            if (one.request.ended_at or act.at) >= entered_at
        )
        lacking = min(
            left_out, bond_pricing.coupon(product, day, first.record_date) - first.per_unit
        )
        if (amount := to_places(lacking - sum(one.per_unit for one in since), 6)) > 0:
            due = _payment(act.calendar, product, day, amount)
            _originate(act, product, due._replace(record_date=first.record_date))


def _originate(act: Act, product: Product, due: ScheduledPayment) -> None:
    if not due.amount_per_unit:
        return
    request = Redemption() if due.is_redemption else CashDistribution()
    request.product, request.amount_per_unit = product, due.amount_per_unit
    request.record_date, request.payment_date = due.record_date, due.day
    request.is_draft = True
    originate_as(act, request, due.reference)
    if due.record_date < act.day and not due.is_redemption:
        distributions.fix_past_holders(act, request.record)


def _bonds(act: Act) -> QuerySet[Product]:
    coupons = Distribution.objects.filter(coupon_date__isnull=False)
    standing = coupons.filter(
        product=OuterRef("product"), coupon_date=OuterRef("coupon_date"), status__in=LIVE_STATUSES
    )
    unpaid = coupons.filter(~Exists(standing), status=CANCELLED).values("product")
    bonds = Product.objects.filter(kind="bond", nominal__isnull=False)
    may_owe = Q(pk__in=unpaid) | Q(pk__in=bonds_with_withdrawn_repayments(act))
    return bonds.filter(Q(redeemed_on=None, maturity__isnull=False) | may_owe)


draft_due = Job("draft_coupons", _("Drafting a coupon"), _bonds, draft)
