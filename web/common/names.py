"""Looks up the names that a page shows beside codes, with one query for each type of code."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from django.utils.translation import gettext_lazy as _

from core.actors import CSD
from core.acts import Act
from core.documents import Link, Named
from core.messages import Message, label_for
from depository.models import Account, Participant, Product
from ledger.book_types import is_cash
from operations.previews.tables import OWN_BOOKS
from web.common.list_search import visible_accounts

# The placeholders by which a sentence names a security or a participant.
SECURITIES = {"isin", "asset"}
PARTICIPANTS = {
    *("participant", "party", "parties", "buyers", "owner", "other"),
    *("seller", "buyer", "payer", "custodian", "uploader"),
}
BOOK_NAMES: dict[object, object] = {code: name for code, name in OWN_BOOKS.items() if code != CSD}


class Name(NamedTuple):
    text: object
    aside: object = ""
    is_link: bool = False
    # Whether the text tells a security apart without its ISIN, as a ticker does.
    is_enough: bool = True


def load(act: Act, cells: Iterable[object]) -> dict[tuple[str, object], Name]:
    """Look up every code among these cells that the page has not met yet."""
    known, wanted = act.found.setdefault("names", {}), defaultdict(set)
    for one in _codes_in(cells):
        if (one.route, one.key) not in known:
            known[one.route, one.key] = Name(BOOK_NAMES.get(one.key, one.key))
            wanted[one.route].add(one.key)
    for route, codes in wanted.items():
        known |= {
            (route, code): name for code, name in LOOKUPS[route](act, sorted(map(str, codes)))
        }
    return known


def name_of(act: Act, one: Named) -> Name:
    return load(act, [one])[one.route, one.key]


def with_names(act: Act, message: Message) -> Message:
    """A sentence as a page shows it. Files and the API keep its codes."""

    def named(placeholder: str, value: object) -> object:
        match value:
            case Message():
                return with_names(act, value)
            case list():
                return [named(placeholder, one) for one in value]
            case str() if _is_security(placeholder, value):
                name = name_of(act, Named(value, "product", value))
                return name.text if name.is_enough else f"{name.text} ({value})"
            case str() if placeholder in PARTICIPANTS:
                return _participant_names(act).get(value, value)
        return value

    return replace(message, values={key: named(key, one) for key, one in message.values.items()})


def _is_security(placeholder: str, value: object) -> bool:
    return placeholder in SECURITIES and isinstance(value, str) and not is_cash(value)


def _participant_names(act: Act) -> dict[str, str]:
    if "participant_names" not in act.found:
        act.found["participant_names"] = dict(Participant.objects.values_list("pk", "name"))
    return act.found["participant_names"]


def as_named(value: object) -> object:
    """A form's account, participant or security as a `Named`. Other values stay as they are."""
    routes = {Account: "account", Participant: "participant", Product: "product"}
    if isinstance(value, Account | Participant | Product):
        return Named.of(routes[type(value)], value.pk)
    return value


def _codes_in(cells: Iterable[object]) -> Iterator[Named]:
    for cell in cells:
        if isinstance(cell, Named):
            yield cell
        elif isinstance(cell, list | tuple):
            yield from _codes_in(cell)
        elif isinstance(cell, Link):
            yield from _codes_in([cell.text])
        elif isinstance(cell, Message):
            yield from _codes_in(
                Named.of("product", value) if _is_security(key, value) else value
                for key, value in cell.values.items()
            )


def _products(_act: Act, codes: list[str]) -> Iterator[tuple[str, Name]]:
    found = Product.objects.filter(pk__any=codes)
    for isin, ticker, name in found.values_list("pk", "ticker", "name"):
        yield isin, Name(ticker or name, isin, is_link=True, is_enough=bool(ticker))


def _participants(act: Act, codes: list[str]) -> Iterator[tuple[str, Name]]:
    """Everyone knows a participant's name, but only it and staff may open its page."""
    yield CSD, Name(_("The depository"))
    names = _participant_names(act)
    for code in names.keys() & codes:
        yield code, Name(names[code], code, is_link=act.actor.sees(code))


def _accounts(act: Act, codes: list[str]) -> Iterator[tuple[str, Name]]:
    """Another firm's account stays a bare code, since its holder is that firm's client."""
    found = visible_accounts(act).filter(pk__any=codes)
    for code, holder, kind in found.values_list("pk", "holder", "type"):
        yield code, Name(code, holder or label_for(kind), is_link=True)


LOOKUPS = {"product": _products, "participant": _participants, "account": _accounts}
