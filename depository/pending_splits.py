"""Converts prices for splits that are entered but not yet approved.

The market may already trade in the new units while the books are in the old.
"""

from collections.abc import Sequence
from datetime import date, time
from fractions import Fraction

from core import unit_of_work
from core.clock import combine, day_of
from depository.models import Product, Request, Split
from depository.models.splits import units_day

USUAL_MOVE, IMPLAUSIBLE_MOVE = Fraction(5, 4), Fraction(3, 2)


def pending_split_factor(isin: str, since: date, until: date) -> Fraction:
    """Like `split_factor`, between two days in either order.

    Prices and trades are in the new units from the day after the record date, however late the
    approval. Divide a price of the first day by it, to value a record in the units of the second.
    """
    return _factor(splits_in_prices(isin), since, until)


def splits_in_prices(isin: str) -> list[Split]:
    """The pending splits by which prices are converted."""
    found = entered_splits(isin)
    return [] if found and _prices_contradict(isin, found) else found


def entered_splits(isin: str) -> list[Split]:
    """The pending splits, as unsaved rows.

    A split that a later one has overtaken is left out, as it cannot be carried out.
    """
    entered = Request.objects.filter(is_open=True, kind="reorganisations", ended_at=None)
    terms = entered.order_by("pk").values_list("data", flat=True)
    own = (
        Split(
            isin=isin,
            record_date=date.fromisoformat(one["record_date"]),
            new_units=int(one["new_units"]),
            old_units=int(one["old_units"]),
        )
        for one in unit_of_work.get_or_compute("reorganisations", "entered", lambda: list(terms))
        if one["isin"] == isin
    )
    return [one for one in own if units_day(isin, one.record_date) == one.record_date]


def _prices_contradict(isin: str, splits: Sequence[Split]) -> bool:
    """Whether the market plainly trades as before.

    An unapproved split then moves no money, since only one person has vouched for it.
    """
    first = min(one.record_date for one in splits)
    latest = Product.load_last_trades([isin])[isin]
    if not latest or day_of(latest[1]) <= first:
        return False
    before = unit_of_work.get_or_compute(
        Split,
        ("price before", isin, first),
        lambda: Product(pk=isin).last_trade_at(combine(first, time.max)),
    )
    if not before:
        return False
    move = latest[0] / before[0]
    as_split = move * _factor(splits, first, day_of(latest[1]))
    return max(move, 1 / move) <= USUAL_MOVE and max(as_split, 1 / as_split) >= IMPLAUSIBLE_MOVE


def _factor(splits: Sequence[Split], since: date, until: date) -> Fraction:
    factor = Fraction(1)
    for one in splits:
        factor *= one.ratio ** ((one.record_date < until) - (one.record_date < since))
    return factor
