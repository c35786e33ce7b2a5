"""Warns a signer of a payment or a price that is far from earlier ones."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from fractions import Fraction
from statistics import median_low
from typing import Any, NamedTuple, TypeVar

from django.utils.translation import gettext_lazy as _

from core import unit_of_work
from core.messages import Message, msg
from core.money import Exact, Money, to_places
from ledger.models import BANK, Posting

T = TypeVar("T")

HISTORY_LENGTH, TIMES_THE_USUAL = 50, 10
USUAL_MOVE_PERCENT = 20

_past: ContextVar[dict[Hashable, Any] | None] = ContextVar("the past of a file", default=None)


class QuotedPrices(NamedTuple):
    """A price or a rate, with a security's bid and ask."""

    last: Exact | None = None
    bid: Exact | None = None
    ask: Exact | None = None

    def anomalies_against(self, before: "QuotedPrices") -> Iterator[Message]:
        yield from price_anomalies(self.last, before.last)
        for side, new, old in ((_("Bid"), self.bid, before.bid), (_("Ask"), self.ask, before.ask)):
            for text in price_anomalies(new, old or before.last or self.last):
                yield msg("{side}: {text}", side=side, text=text)

    def after(self, before: "QuotedPrices") -> "QuotedPrices":
        """A last price stays until there is another.

        A bid or an ask is replaced by each new quote.
        """
        return self if self.last else self._replace(last=before.last)


@contextmanager
def for_a_file() -> Iterator[None]:
    """Read the history only once in this block, so that a file's own payments do not count as
    usual.
    """
    if shared := unit_of_work.current():
        shared.flush()
    outside = _past.set({})
    try:
        yield
    finally:
        _past.reset(outside)


def cached_history(question: Hashable, ask: Callable[[], T]) -> T:
    if (answers := _past.get()) is None:
        return ask()
    if question not in answers:
        with unit_of_work.without_flush():
            answers[question] = ask()
    return answers[question]


def amount_anomalies(participant: str, money: Money, *, is_paid_out: bool) -> Iterator[Message]:
    whose = (participant, money.currency, is_paid_out)
    earlier = cached_history(("sums", *whose), lambda: _latest(*whose))
    if not earlier:
        yield msg(
            "{participant} has no earlier payment of this kind in {currency} to compare {money} "
            "with.",
            participant=participant,
            currency=money.currency,
            money=money,
        )
    elif money.minor >= TIMES_THE_USUAL * (usual := median_low(earlier)) and money.minor > max(
        earlier
    ):
        yield msg(
            "{money} is {times} times {participant}'s usual amount of {usual}.",
            money=money,
            times=money.minor // usual,
            usual=Money(usual, money.currency),
            participant=participant,
        )


def price_anomalies(price: Exact | None, last: Exact | None) -> Iterator[Message]:
    if (
        price
        and last
        and price != last
        and (move := 100 * abs(Fraction(price) / Fraction(last) - 1)) > USUAL_MOVE_PERCENT
    ):
        yield msg(
            "{price} differs from the last figure, {last}, by {percent}%.",
            price=to_places(price, 6),
            last=to_places(last, 6),
            percent=round(move),
        )


def _latest(participant: str, currency: str, is_paid_out: bool) -> list[int]:
    payments = (
        Posting.objects.filter(source=participant, destination=BANK, entry__cause="withdrawal")
        if is_paid_out
        else Posting.objects.filter(destination=participant, entry__cause="bank_credit")
    )
    latest = payments.filter(asset=currency).order_by("-pk")[:HISTORY_LENGTH]
    return list(latest.values_list("quantity", flat=True))
