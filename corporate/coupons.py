"""A bond's coupons and its redemption are drafted by themselves, for staff to approve."""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from itertools import takewhile
from typing import NamedTuple

from django.db.models import QuerySet
from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.calendar import DAY, Calendar
from core.money import to_places
from core.phrases import say
from corporate.kinds.distributions import CashDistribution, Redemption
from depository.jobs import Job
from depository.models import Distribution, Product
from depository.notices import alert_staff
from depository.requests import references
from depository.requests.intake import originate_as
from depository.requests.kinds import CANCELLED

AHEAD_BUSINESS_DAYS = 10


class Payment(NamedTuple):
    reference: str
    day: date
    record_date: date
    amount_per_unit: Decimal
    is_redemption: bool


def schedule(calendar: Calendar, product: Product, after: date) -> Iterator[Payment]:
    """What the bond's terms promise after a day, in order."""
    if not ((bond := product.bond) and bond.maturity) or product.redeemed_on:
        return

    def payment(day: date, amount: Decimal, suffix: str = "") -> Payment:
        record_date = calendar.add_settlement_days(day, -1)
        return Payment(
            f"{product.isin}-{day:%Y%m%d}{suffix}", day, record_date, amount, bool(suffix)
        )

    for day in bond.coupon_dates(after):
        yield payment(day, to_places(bond.coupon(day), 6))
    if bond.maturity > after:
        yield payment(bond.maturity, bond.nominal, "-R")


def _draft(act: Act, product: Product) -> None:
    horizon = act.calendar.add_business_days(act.day, AHEAD_BUSINESS_DAYS)
    coming = schedule(act.calendar, product, act.day - DAY)
    for one in takewhile(lambda one: one.day <= horizon, coming):
        if references.bearing(one.reference) or _is_entered(product, one):
            continue
        if one.record_date < act.day and not one.is_redemption:
            text = say(
                "The coupon {reference} is not drafted, since its record date has passed.",
                reference=one.reference,
            )
            alert_staff(act, text)
        elif one.amount_per_unit:
            request = Redemption() if one.is_redemption else CashDistribution()
            request.product, request.amount_per_unit = product, one.amount_per_unit
            request.record_date, request.payment_date = one.record_date, one.day
            originate_as(act, request, one.reference)


def _is_entered(product: Product, one: Payment) -> bool:
    """By staff, under a reference of their own."""
    entered = Distribution.objects.filter(product=product).exclude(status=CANCELLED)
    if one.is_redemption:
        return entered.filter(pays=Distribution.Pays.ALL_PRINCIPAL).exists()
    near = (one.record_date, one.day + 7 * DAY)
    return entered.filter(pays=Distribution.Pays.INCOME, payment_date__range=near).exists()


def _live_bonds(act: Act) -> QuerySet[Product]:
    bonds = Product.objects.filter(kind="bond", nominal__isnull=False, redeemed_on=None)
    return bonds.filter(maturity__gte=act.day)


draft_due = Job("draft_coupons", _("Drafting a coupon"), _live_bonds, _draft)
