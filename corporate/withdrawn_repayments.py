"""Settles up bond trades that were priced without a partial redemption that was then withdrawn.

The trades keep their amounts, since the redemption may be entered again. Once a trade has settled,
its buyer pays for the principal that it got beyond its nominal, on the trade's own terms. If it was
compensated instead, its failing side owes the compensation on that principal too.
"""

from collections.abc import Mapping
from datetime import date
from fractions import Fraction

from django.db.models import QuerySet
from django.utils.translation import gettext_lazy as _

from core.actors import CSD
from core.acts import Act
from core.clock import day_of
from core.money import Money, round_half_up
from corporate.models import Distribution
from depository import bond_pricing
from depository.jobs import Job
from depository.models import Product
from depository.requests.kinds import COMPLETED
from fails import market_orders, valuation
from fails.fills import order_on_side
from fails.models import Fail, MarketOrder
from settlement import claims, obligations
from settlement.models import CANCELLED, CLAIM, MARKETS, REPLACEMENT, Obligation


def charge_buyers(act: Act, product: Product, since: date) -> None:
    """Charge for the trades that have settled since that day began. Nothing is charged twice."""
    for one in _settled(product, since):
        _charge(act, one)


def compensated_nominals(product: Product) -> dict[Fail, Fraction]:
    """The bond's compensated trades, each with the nominal that its compensation now counts."""
    compensated = Fail.objects.filter(
        obligation__isin=product.isin,
        obligation__nominal__isnull=False,
        compensation_minor__gt=0,
        fair_price__gt=0,
    )
    return {
        fail: valuation.compensated_nominal(fail.obligation, product, fail.priced_at)
        for fail in compensated.select_related("obligation").order_by("pk")
        if fail.priced_at
    }


def make_up_compensation(act: Act, product: Product, before: Mapping[Fail, Fraction]) -> None:
    """`before` has the nominals that it counted while the withdrawn redemption still stood."""
    for fail, nominal in compensated_nominals(product).items():
        one = fail.obligation
        is_for_an_order = fail.injured == CSD or order_on_side(one, fail.injured_side)
        if is_for_an_order and not fail.charge_id:  # The fund both bore it and was owed it.
            continue
        earlier = one.children.filter(origin=CLAIM, request=None).exclude(status=CANCELLED)
        so_far_minor = fail.compensation_minor + sum(each.amount_minor for each in earlier)
        more_minor = round_half_up(so_far_minor * (nominal / before[fail] - 1), one.currency)
        money = Money(more_minor, one.currency)
        name = obligations.part_reference(one, "principal")
        # With no charge the fund bore it, and a broker pays it with its order's money.
        payer = fail.participant if fail.charge_id else getattr(one, fail.owing_side)
        claims.create_payment(act, name, payer, fail.injured, money, parent=one)


def may_be_charged(act: Act, participant: str) -> bool:
    """Whether the participant is a side of an ended trade that may yet be charged for."""
    unpaid = Distribution.objects.filter(pays=bond_pricing.PARTIAL_REDEMPTION).exclude(
        status=COMPLETED
    )
    for repayment in unpaid.select_related("product", "request"):
        since = (
            act.day
            if repayment.status in bond_pricing.WITHDRAWN
            else day_of(repayment.request.received_at)
        )
        for one in _settled(repayment.product, since):
            sides = {one.buyer, claims.original_trade(one).seller}
            is_without_it = (one.nominal or 0) < (repayment.product.nominal or 0)
            if is_without_it and participant in sides and len(sides) > 1:
                return True
        if repayment.status not in bond_pricing.WITHDRAWN:
            for fail, nominal in compensated_nominals(repayment.product).items():
                sides = {fail.obligation.seller, fail.obligation.buyer, fail.participant}
                if nominal < (repayment.product.nominal or 0) and participant in sides:
                    return True
    return False


def _settled(product: Product, since: date) -> QuerySet[Obligation]:
    """The settled trades that were priced without some partial redemption."""
    if not product.nominal:
        return Obligation.objects.none()
    return (
        Obligation.settled_since(product.isin, since)
        .filter(
            origin__in=(*MARKETS, REPLACEMENT),
            nominal__lt=bond_pricing.issued_nominal(product, product.nominal),
        )
        .order_by("pk")
    )


def _charge(act: Act, one: Obligation) -> None:
    if not (owed_minor := claims.unpriced_principal_minor(one)):
        return
    charged = one.children.filter(origin=CLAIM, request=None)
    money = Money(max(0, owed_minor - sum(each.amount_minor for each in charged)), one.currency)
    name = obligations.part_reference(one, "principal")
    # After a close-out its buyer is the fund, and it counts in the loss.
    claims.create_payment(
        act, name, one.buyer, claims.original_trade(one).seller, money, parent=one
    )


def bonds_with_withdrawn_repayments(act: Act) -> QuerySet[Product]:
    withdrawn = Distribution.objects.filter(
        pays=bond_pricing.PARTIAL_REDEMPTION, status__in=bond_pricing.WITHDRAWN
    )
    return Product.objects.filter(pk__in=withdrawn.values("product")).order_by("pk")


def _settle_up(act: Act, product: Product) -> None:
    charge_buyers(act, product, since=day_of(act.exception_raised_at or act.as_of))
    # What a fill owes or is owed belongs to its order, even one that has ended.
    market_orders.sync_orders(act, MarketOrder.objects.filter(fills__trade__isin=product.isin))


charge_todays_buyers = Job(
    "charge_for_withdrawn_parts",
    _("Charging for a cancelled partial redemption"),
    bonds_with_withdrawn_repayments,
    _settle_up,
)
