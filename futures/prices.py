"""Chooses a series' settlement price among those received (KASE futures specification, clauses 14
and 18).
"""

from datetime import date, datetime
from decimal import Decimal

from core.acts import Act
from core.calendar import Time
from core.refusals import NotAllowed, TooLate
from futures.models import Series, SettlementPrice


def price_on(series: Series, day: date) -> SettlementPrice | None:
    """The board's price prevails over the exchange's."""
    return series.prices.filter(day=day).order_by("by_board", "pk").last()


def open_until(act: Act, series: Series) -> date:
    """The last day for a price or a trade.

    An outage at the final close extends it to the next close.
    """
    return act.calendar.deadline(series.execution_day, Time.CLOSE).date()


def closing_price(act: Act, series: Series) -> SettlementPrice | None:
    if act.day >= series.execution_day:
        return _final(act, series)
    return price_on(series, act.day)


def next_close_price(act: Act, series: Series) -> SettlementPrice | None:
    """The price that the next close will use, unless another replaces it."""
    is_due = act.day >= series.execution_day or _has_a_close_to_come(act, act.as_of)
    return closing_price(act, series) if is_due and not series.expired else None


def current_price(act: Act, series: Series) -> Decimal | None:
    found = next_close_price(act, series)
    return found.price if found else series.cleared_price


def prices_by_day(act: Act, series: Series) -> dict[date, Decimal]:
    """The price that each close used. A close with no position to mark shows the day's price."""
    used = {}
    if series.cleared_on and series.cleared_price is not None:
        sent = series.prices.filter(day__lte=min(series.cleared_on, series.execution_day))
        used = {
            day: price
            for day, price in sent.order_by("by_board", "pk").values_list("day", "price")
            if act.calendar.is_business_day(day)
        }
        used.update(series.margins.order_by("pk").values_list("day", "price"))
        used[series.cleared_on] = series.cleared_price
    if found := next_close_price(act, series):
        used[act.day] = found.price
    return dict(sorted(used.items()))


def require_clearing_ahead(act: Act, at: datetime) -> None:
    """A price that is not final serves only the close of its own day."""
    if not act.calendar.is_business_day(at.date()):
        raise NotAllowed("Today has no clearing, so this price would never be used.")
    if not _has_a_close_to_come(act, at):
        raise TooLate(
            "Today's clearing is over, so this price would never be used. Only the board can "
            "replace the last cleared price."
        )


def require_usable(act: Act, series: Series, at: datetime) -> None:
    """Refuse a price from the exchange that no close would use."""
    if at.date() < series.execution_day:
        require_clearing_ahead(act, at)
        standing = price_on(series, at.date())
    elif standing := _final(act, series):
        is_in_time = standing.day <= open_until(act, series)
        if is_in_time and at.date() > open_until(act, series):
            raise NotAllowed("{series} has its final price already.", series=series)
    if standing and standing.by_board:
        raise NotAllowed(
            "The board has set the price of {series}, which takes precedence.", series=series
        )


def _has_a_close_to_come(act: Act, at: datetime) -> bool:
    day = at.date()
    return act.calendar.is_business_day(day) and at < act.calendar.at(day, Time.CLOSE)


def _final(act: Act, series: Series) -> SettlementPrice | None:
    """Clause 14. A price that comes on a later day stands in if the execution day has none."""
    prices, day = series.prices.order_by("by_board", "pk"), series.execution_day
    in_time = prices.filter(day__range=(day, open_until(act, series)))
    # A price that has cleared a later day was that day's, before the expiry moved back.
    return in_time.last() or prices.filter(day__gt=max(day, series.cleared_on or day)).last()
