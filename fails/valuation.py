"""Values an undelivered obligation at the market price (Procedures, Attachment 2, 4.5.3)."""

from dataclasses import replace
from datetime import datetime
from fractions import Fraction
from typing import NamedTuple

from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.clock import day_of
from core.fields import Choice, Percent
from core.money import Exact, to_minor, unit_minor
from core.parameters import Parameter
from corporate.models import Distribution
from depository import bond_pricing
from depository.models import Product
from depository.models.splits import split_factor
from depository.pending_splits import pending_split_factor
from depository.requests.kinds import COMPLETED
from fails import formulas
from settlement import claims
from settlement.models import EXCHANGE, REPO_CLOSE, Obligation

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


class FairPrice(NamedTuple):
    """In today's units, with the moment of the quote that it comes from."""

    price: Fraction
    quoted_at: datetime

    def in_units_of(self, one: Obligation) -> "FairPrice":
        """Convert to the obligation's units, which differ while a split that is due awaits
        approval.
        """
        factor = pending_split_factor(one.isin, day_of(self.quoted_at), one.units_day)
        return FairPrice(self.price / factor, self.quoted_at)


class AgreedPrice(NamedTuple):
    """A trade's price as the market quotes one, in today's units."""

    price: Fraction
    # What one point of that price is worth for each unit.
    scale: Fraction
    currency: str

    def compensation_minor(
        self, quantity: Exact, fair: Exact, spread: Exact, *, seller_failed: bool
    ) -> int:
        return formulas.compensation_minor(
            Fraction(quantity) * self.scale,
            self.price,
            fair,
            spread,
            self.currency,
            seller_failed=seller_failed,
        )


def market_price(act: Act, isin: str) -> FairPrice | None:
    if not (quote := Product(pk=isin).prices_at(act.as_of)):
        return None
    price = formulas.fair_price(quote.bid, quote.ask, quote.last, METHOD.on(act.day))
    return None if price is None else FairPrice(price, quote.at)


def agreed_price(one: Obligation, product: Product, quoted_at: datetime) -> AgreedPrice:
    traded, bond = claims.original_trade(one), product.bond
    each = Fraction(one.amount_minor, 100) / one.exact_quantity
    point = compensated_nominal(one, product, quoted_at) / 100 if bond else Fraction(1)
    if traded.origin == EXCHANGE and (price := one.exact_price):
        # A partial redemption changes neither a price in per cent, nor one that an amount scales.
        plain_minor = to_minor(one.exact_quantity * price, one.currency)
        is_for_a_unit = not bond and abs(plain_minor - one.amount_minor) <= unit_minor(one.currency)
        shed = _principal_beyond_quote(traded, product, quoted_at) if is_for_a_unit else 0
        return AgreedPrice(price - shed, point if bond else each / price, one.currency)
    # A closing leg has only an amount.
    each -= _principal_beyond_quote(traded, product, quoted_at)
    due = traded.priced_for or traded.trade_date
    if bond and (delivered := bond_pricing.nominal_for(product, due)):
        each -= replace(bond, nominal=delivered).accrued(due)
    return AgreedPrice(each / point, point, one.currency)


def compensated_nominal(one: Obligation, product: Product, quoted_at: datetime) -> Fraction:
    bought = Fraction(one.nominal or 0) * claims.principal_scale(claims.original_trade(one))
    return bond_pricing.compensated_nominal(product, bought, quoted_at)


def _principal_beyond_quote(traded: Obligation, product: Product, quoted_at: datetime) -> Fraction:
    """The partial redemptions that a trade's amount includes and a quote does not, for one of
    today's units.

    A quote loses a partial redemption at the record date's close, and a closing leg when that is
    deducted.
    """
    total = Fraction(0)
    for part in bond_pricing.partial_redemptions_of(product) if product.kind == "bond" else ():
        if part.holders_fixed and claims.was_priced_with(traded, part):
            is_quoted = part.record_date >= bond_pricing.first_day_quoted(quoted_at)
            is_deducted = (
                traded.origin == REPO_CLOSE
                and part.status == COMPLETED
                and not traded.children.filter(request=part.pk).exists()
            )
            each = Fraction(part.amount_per_unit) / split_factor(product.isin, part.record_date)
            total += each * (1 - is_deducted - is_quoted)
    return total


def is_money_only(one: Obligation) -> bool:
    return one.is_payment or one.is_redeemed


def unpaid_minor(one: Obligation) -> int:
    """What is lost if an obligation that delivers no securities is not paid."""
    if not one.is_redeemed:
        return one.amount_minor
    unpriced_minor = claims.unpriced_principal_minor(one)
    if not one.has_agent:
        return max(0, one.amount_minor + (-unpriced_minor if one.seller_pays else unpriced_minor))
    # The proceeds could not be netted into a price that goes through an agent.
    redemption = Distribution.objects.get(
        product=one.isin, pays=Distribution.Pays.ALL_PRINCIPAL, status=COMPLETED
    )
    proceeds_minor = redemption.earned_minor(int(one.exact_quantity))
    return max(0, one.amount_minor + unpriced_minor - proceeds_minor)
