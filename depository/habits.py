"""What is usual for a payment or a price, so that a signer sees what departs from it."""

from collections.abc import Iterator
from decimal import Decimal
from fractions import Fraction
from statistics import median_low

from core import batch
from core.money import Exact, Money, to_places
from core.phrases import Phrase, say
from ledger.models import BANK, Posting

REMEMBERED, TIMES_THE_USUAL = 50, 10
USUAL_MOVE_PERCENT = 20


def far_above_usual(participant: str, money: Money, *, is_paid_out: bool) -> Iterator[Phrase]:
    earlier = batch.remembered(
        Posting,
        ("habit", participant, money.currency, is_paid_out),
        lambda: _latest(participant, money.currency, is_paid_out),
    )
    if not earlier:
        yield say(
            "{participant} has had no such payment in {currency} to compare {money} with.",
            participant=participant,
            currency=money.currency,
            money=money,
        )
    elif money.minor >= TIMES_THE_USUAL * (usual := median_low(earlier)) and money.minor > max(
        earlier
    ):
        yield say(
            "{money} is {times} times the {usual} that is usual for {participant}.",
            money=money,
            times=money.minor // usual,
            usual=Money(usual, money.currency),
            participant=participant,
        )


def far_from_the_last(price: Decimal | None, last: Exact | None) -> Iterator[Phrase]:
    if (
        price
        and last
        and (move := 100 * abs(Fraction(price) / Fraction(last) - 1)) > USUAL_MOVE_PERCENT
    ):
        yield say(
            "{price} differs from the last figure, {last}, by {percent}%.",
            price=price,
            last=to_places(last, 6),
            percent=round(move),
        )


def _latest(participant: str, currency: str, is_paid_out: bool) -> list[int]:
    payments = (
        Posting.objects.filter(source=participant, destination=BANK, entry__cause="withdrawal")
        if is_paid_out
        else Posting.objects.filter(destination=participant, entry__cause="bank_credit")
    )
    latest = payments.filter(asset=currency).order_by("-pk")[:REMEMBERED]
    return list(latest.values_list("quantity", flat=True))
