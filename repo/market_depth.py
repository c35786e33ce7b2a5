"""The public view of the repo order books: depth and average rates, with no names."""

from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

from django.db.models import Count, F, Max, Min, Q, QuerySet, Sum

from core.money import to_places
from repo.models import PENDING, Order, OrderFill

BOOK = ("market", "product", "term_days")
LEVELS, HISTORY_DAYS = 15, 260


class OrderBook(NamedTuple):
    market: str
    product: str
    term_days: int

    def __str__(self) -> str:
        return "-".join(map(str, self))


class DepthLevel(NamedTuple):
    rate: Decimal
    size: int
    orders: int


class Turnover(NamedTuple):
    # Weighted by the opening amounts.
    rate: Decimal
    amount_minor: int


def _resting() -> QuerySet[Order]:
    return Order.objects.filter(status=PENDING, is_matching=False)


def depth(book: OrderBook, *, borrows: bool) -> list[DepthLevel]:
    """The best rates first."""
    side = _resting().filter(borrows=borrows, **book._asdict())
    levels = side.values_list("rank").annotate(Sum("unfilled"), Count("pk")).order_by("rank")
    return [
        DepthLevel(-rank if borrows else rank, int(size), n) for rank, size, n in levels[:LEVELS]
    ]


def best_rates() -> dict[OrderBook, tuple[Decimal | None, Decimal | None]]:
    """By book: the most that a borrower pays and the least that a lender takes."""
    live = _resting().values_list(*BOOK)
    best = live.annotate(
        pays=Max("rate", filter=Q(borrows=True)), takes=Min("rate", filter=Q(borrows=False))
    )
    return {OrderBook(*row[:3]): (row[3], row[4]) for row in best}


def turnover_on(day: date) -> dict[OrderBook, Turnover]:
    return {OrderBook(*key): one for key, one in _turnover(BOOK, day=day).items()}


def history(book: OrderBook) -> dict[date, Turnover]:
    days = sorted(_turnover(("day",), **book._asdict()).items())
    return {day: one for (day,), one in days[-HISTORY_DAYS:]}


def _turnover(by: tuple[str, ...], **only: object) -> dict[tuple[Any, ...], Turnover]:
    fills = OrderFill.objects.filter(**only).values_list(*by)
    sums = fills.annotate(weighted=Sum(F("rate") * F("amount_minor")), total=Sum("amount_minor"))
    return {
        tuple(key): Turnover(to_places(Fraction(weighted) / int(total), 4), int(total))
        for *key, weighted, total in sums
    }
