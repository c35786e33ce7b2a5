"""Calculates a repo's prices, quantity, amounts and dates from its terms."""

from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction

from django.utils.translation import gettext_lazy as _

from core.acts import Act
from core.clock import day_of
from core.fields import Percent, Quantity
from core.money import Exact, to_places, value_minor
from core.parameters import Parameter
from core.refusals import Invalid, NotAllowed
from depository.models import Product
from depository.models.splits import units_day
from repo import formulas
from repo.kinds.restrictions import concentration_rate
from repo.markets import AIX, AUTO, DIRECT
from repo.models import Repo
from settlement import obligations

AIX_BASIS = Parameter("aix_repo_basis", Quantity(_("Days in a year for AIX repo interest")), "365")


def price_repo(act: Act, repo: Repo) -> None:
    """Fix the figures at today's price."""
    repo.struck_units = None
    repo.opening_date, agreed = act.day, act.day + timedelta(days=repo.term_days)
    repo.basis = AIX_BASIS.on(act.day) if repo.market == AIX else formulas.days_in_year(act.day)
    repo.opening_price = (
        dirty_price(repo.product, repo.price, act.day) if repo.price else _kase_price(act, repo)
    )
    repo.units = repo.quantity or formulas.quantity_for(repo.amount_minor or 0, repo.opening_price)
    repo.opening_minor = value_minor(repo.units, repo.opening_price, repo.currency)
    repo.first_term = (
        repo.term_days if repo.rules.rate_stands else _interest_days(act, repo, agreed)
    )
    if abs(repo.exact_rate) > Percent.maximum:
        raise Invalid(
            "That gives a rate above the limit of {limit}%.",
            field="closing_price",
            limit=Percent.maximum,
        )
    set_closing(act, repo, agreed)
    require_sane(repo)


def dirty_price(product: Product, price: Decimal, day: date) -> Decimal:
    """A deal quotes a bond clean and in per cent.

    A repo's prices are per unit, with accrued interest.
    """
    return to_places(product.unit_value(price, day), 6)


def units_date(act: Act, repo: Repo) -> date:
    """A repo is in the units of its price, which matters while a split awaits its approval."""
    last = None if repo.price else repo.product.last_trade_at(act.as_of)
    return units_day(repo.product_id, day_of(last[1])) if last else act.day


def set_closing(act: Act, repo: Repo, agreed: date, extra_points: Exact = 0) -> None:
    repo.agreed_date, repo.closing_date = agreed, act.calendar.settlement_day_from(agreed)
    repo.closing_minor = _closing_minor(repo, _interest_days(act, repo, agreed), extra_points)


def shift_closing(repo: Repo, day: date) -> None:
    """Move the closing for a calendar change, keeping the agreed date (Rules 24)."""
    repo.agreed_date, repo.closing_date = repo.agreed_date or repo.closing_date, day
    price_stands = repo.closing_price is not None and not repo.rules.rate_stands
    if repo.close_early_by:  # Agreement 11: interest runs to the day of performance.
        repo.close_early_by = max(repo.close_early_by, day)
    elif price_stands or repo.rules.interest_to_agreed_date:
        return
    repo.closing_minor = _closing_minor(repo, (day - repo.opening_date).days)


def _closing_minor(repo: Repo, days: int, extra_points: Exact = 0) -> int:
    units, _opening_price, price = repo.struck
    if price is not None and days == repo.first_term and not extra_points:
        return value_minor(units, price, repo.currency)
    rate = repo.exact_rate + Fraction(extra_points)
    return formulas.closing_amount_minor(repo.opening_minor, rate, days, repo.basis, repo.currency)


def closing_price(repo: Repo) -> Decimal:
    return to_places(Fraction(repo.closing_minor, 100 * repo.units), 6)


def require_sane(repo: Repo) -> None:
    largest = max(repo.opening_minor, repo.closing_minor)
    obligations.require_sane_price(Fraction(largest, 100 * repo.units), "quantity")
    obligations.require_sane_amount(largest)
    if min(repo.opening_minor, repo.closing_minor) <= 0:
        raise NotAllowed("These terms leave nothing to pay on one of the legs.")


def _interest_days(act: Act, repo: Repo, agreed: date) -> int:
    if repo.rules.interest_to_agreed_date:
        return (agreed - repo.opening_date).days
    return (act.calendar.settlement_day_from(agreed) - repo.opening_date).days


def _kase_price(act: Act, repo: Repo) -> Decimal:
    product = repo.product
    if not (last := product.last_trade_at(act.as_of)):
        raise NotAllowed("There is no price for {isin}. Enter one first.", isin=product.isin)
    coefficient = -product.discount if repo.coefficient is None else repo.coefficient
    if repo.market in (DIRECT, AUTO) and (rate := concentration_rate(product, act.day)) is not None:
        coefficient = min(coefficient, -rate)
    repo.applied_coefficient = coefficient
    if not (price := formulas.opening_price(product.unit_value(last[0], act.day), coefficient)):
        raise NotAllowed("These terms leave nothing to pay on one of the legs.")
    return price
