"""Converts open requests for a split and ends them at a redemption, for `lifecycle` modules."""

from collections.abc import Callable, Collection, Iterable
from typing import Protocol, TypeVar, cast

from django.db.models import QuerySet

from core.acts import Act
from core.messages import Message, msg
from corporate.models import Distribution
from depository.models import Request, Split
from depository.models.records import Workflow
from depository.requests.kinds import LAPSED, Kind
from depository.requests.loading import load_all

K = TypeVar("K", bound=Kind)


class WithQuantity(Workflow, Protocol):
    quantity: int


def open_requests(isin: str, kind: type[K]) -> list[K]:
    """Includes requests that await a second signature, which have no record yet."""
    return kind.of_each(_open_rows(isin, [kind.name]))


def _open_rows(isin: str, kinds: Collection[str]) -> QuerySet[Request]:
    return Request.objects.filter(is_open=True, kind__in=kinds, data__isin=isin).order_by("pk")


def split_note(split: Split) -> Message:
    return msg(
        "Quantities are converted at {new} for every {old}, and prices are adjusted to match.",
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


def convert_quantities(act: Act, split: Split, requests: Iterable[WithQuantity]) -> None:
    """For requests that have one `quantity`. Call it before the locks are converted."""
    for request in requests:
        if not split.quantity(request.quantity):
            request.abandon(act, LAPSED, below_one_unit_note())
            continue
        for record in filter(None, (request, request.record)):
            restate(split, record, ["quantity"])
        request.add_note(act, split_note(split))


def split_handler(*kinds: str) -> Callable[[Act, Split], None]:
    """Each of the kinds must have a `quantity`."""

    def convert(act: Act, split: Split) -> None:
        requests = load_all(_open_rows(split.isin, kinds))
        convert_quantities(act, split, cast(list[WithQuantity], requests))

    return convert


def apply_redemption(act: Act, requests: Iterable[Workflow]) -> None:
    for request in requests:
        if request.request.is_open:  # Ending one request can end another.
            request.product_redeemed(act)


def redemption_handler(*kinds: str) -> Callable[[Act, Distribution], None]:
    """Each lapses, unless its kind overrides `product_redeemed`."""
    return lambda act, paid: apply_redemption(act, load_all(_open_rows(paid.product_id, kinds)))
