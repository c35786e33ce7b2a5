"""Looks up the names that a page shows beside codes, with one query for each type of code."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from django.utils.translation import gettext_lazy as _

from core.actors import CSD
from core.acts import Act
from core.documents import Named
from core.messages import label_for
from depository.models import Account, Participant, Product
from ledger.book_types import is_cash
from web.common.list_search import visible_accounts


class Name(NamedTuple):
    text: object
    aside: object = ""
    is_link: bool = False


def load(act: Act, cells: Iterable[object]) -> dict[tuple[str, object], Name]:
    """Look up every code among these cells that the page has not met yet."""
    known, wanted = act.found.setdefault("names", {}), defaultdict(set)
    for one in _codes_in(cells):
        if (one.route, one.key) not in known:
            known[one.route, one.key] = Name(one.key)
            wanted[one.route].add(one.key)
    for route, codes in wanted.items():
        known |= {
            (route, code): name for code, name in LOOKUPS[route](act, sorted(map(str, codes)))
        }
    return known


def name_of(act: Act, one: Named) -> Name:
    return load(act, [one])[one.route, one.key]


def as_named(value: object) -> object:
    """A form's account, participant or security as a `Named`. Other values stay as they are."""
    routes = {Account: "account", Participant: "participant", Product: "product"}
    if isinstance(value, Account | Participant | Product):
        return Named.of(routes[type(value)], value.pk)
    return value


def named_asset(asset: str) -> object:
    return asset if is_cash(asset) else Named.of("product", asset)


def _codes_in(cells: Iterable[object]) -> Iterator[Named]:
    for cell in cells:
        if isinstance(cell, Named):
            yield cell
        elif isinstance(cell, list | tuple):
            yield from _codes_in(cell)


def _products(_act: Act, codes: list[str]) -> Iterator[tuple[str, Name]]:
    found = Product.objects.filter(pk__any=codes)
    for isin, ticker, name in found.values_list("pk", "ticker", "name"):
        yield isin, Name(ticker or name, isin, is_link=True)


def _participants(act: Act, codes: list[str]) -> Iterator[tuple[str, Name]]:
    """Everyone knows a participant's name, but only it and staff may open its page."""
    yield CSD, Name(_("The depository"))
    for code, name in Participant.objects.filter(pk__any=codes).values_list("pk", "name"):
        yield code, Name(name, code, is_link=act.actor.sees(code))


def _accounts(act: Act, codes: list[str]) -> Iterator[tuple[str, Name]]:
    """Another firm's account stays a bare code, since its holder is that firm's client."""
    found = visible_accounts(act).filter(pk__any=codes)
    for code, holder, kind in found.values_list("pk", "holder", "type"):
        yield code, Name(code, holder or label_for(kind), is_link=True)


LOOKUPS = {"product": _products, "participant": _participants, "account": _accounts}
