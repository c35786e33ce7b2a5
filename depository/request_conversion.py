"""Converts open requests for a split and ends them at a redemption, for `lifecycle` modules."""

from collections.abc import Callable, Collection, Iterable
from typing import Any

from core.acts import Act
from core.messages import Message, msg
from corporate.models import Distribution
from depository.models import Request, Split
from depository.requests.kinds import LAPSED, Kind, load_all


def open_requests(isin: str, *kinds: str) -> list[Any]:
    """Includes requests that await a second signature, which have no record yet."""
    rows = Request.objects.filter(is_open=True, kind__in=kinds, data__isin=isin)
    return load_all(rows.order_by("pk"))


def split_note(split: Split) -> Message:
    return msg(
        "Its quantities are now {new} for every {old}, and its prices follow.",
        new=split.new_units,
        old=split.old_units,
    )


def below_one_unit_note() -> Message:
    return msg("The reorganisation leaves less than one unit.")


def resend_note() -> Message:
    return msg("Its figures are from before the reorganisation. Send it again in the new units.")


def restate(
    split: Split, record: object, quantities: Collection[str], prices: Collection[str] = ()
) -> None:
    """Put the named figures into the new units. An empty one stays so, and none falls to zero."""
    for name in quantities:
        if size := getattr(record, name):
            setattr(record, name, max(1, split.quantity(size)))
    for name in prices:
        if price := getattr(record, name):
            setattr(record, name, split.price(price))


def convert_quantities(act: Act, split: Split, requests: Iterable[Any]) -> None:
    """For requests that have one `quantity`. Call it before the locks are converted."""
    for request in requests:
        if not split.quantity(request.quantity):
            request.abandon(act, LAPSED, below_one_unit_note())
            continue
        for record in filter(None, (request, request.record)):
            restate(split, record, ["quantity"])
        request.add_note(act, split_note(split))


def split_handler(*kinds: str) -> Callable[[Act, Split], None]:
    return lambda act, split: convert_quantities(act, split, open_requests(split.isin, *kinds))


def apply_redemption(act: Act, requests: Iterable[Kind]) -> None:
    for request in requests:
        if request.request.is_open:  # Ending one request can end another.
            request.product_redeemed(act)


def redemption_handler(*kinds: str) -> Callable[[Act, Distribution], None]:
    """Each lapses, unless its kind overrides `product_redeemed`."""
    return lambda act, paid: apply_redemption(act, open_requests(paid.product_id, *kinds))
