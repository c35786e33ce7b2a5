"""What a form's picker offers for the text typed so far."""

from collections.abc import Callable, Sequence
from typing import Any

from django.db.models import QuerySet
from django.http import Http404, JsonResponse
from django.utils.translation import gettext as _

from core.fields import Text
from core.phrases import say, show, word
from depository.models import Account
from depository.models.parties import ACCOUNT_GRAMS
from ledger.balances import free_balances
from pages.frame import searching
from pages.frame.forms import live_participants, live_products
from pages.frame.visit import Visit

OFFERED = 12
LAST_CHARACTER = "\U0010ffff"
# A code, and what is said of it.
Offer = tuple[str, list[object]]


def pick(visit: Visit, name: str) -> JsonResponse:
    if name not in SOURCES:
        raise Http404
    offers = SOURCES[name](visit, visit.query("q", Text("").optional("")))
    note = ""
    if len(offers) > OFFERED:
        note = _("There are more. Type more of the code or the name.")
    elif not offers:
        note = _("Nothing is found.")
        if name == "accounts" and not visit.actor.is_staff:
            note = _("None of your accounts matches. Type another participant's in full.")
    options = [
        {"value": code, "details": " · ".join(show(one) for one in details if one)}
        for code, details in offers[:OFFERED]
    ]
    return JsonResponse({"label": _("Suggestions"), "options": options, "note": note})


def _first(rows: QuerySet[Any], text: str, search: Callable[[], QuerySet[Any]]) -> list[Any]:
    """Codes that start with the text come first, so a whole code is never crowded out."""
    starting = rows.filter(pk__range=(text.upper(), text.upper() + LAST_CHARACTER))
    found = {one.pk: one for one in starting[: OFFERED + 1]}
    if len(found) <= OFFERED:
        found |= {one.pk: one for one in search()[: OFFERED + 1]}
    return list(found.values())


def _accounts(visit: Visit, text: str) -> list[Offer]:
    act, isin = visit.act, visit.query("isin", Text("").optional("")).upper()
    rows = searching.accounts_seen(act).filter(closed_on=None)
    found: list[Account] = _first(
        rows,
        text,
        lambda: searching.matching(act, rows, text, searching.ACCOUNT_TEXTS, ACCOUNT_GRAMS),
    )
    if not text and not act.actor.is_staff:  # Its own few, before its clients' thousands.
        found = list(dict.fromkeys([*rows.exclude(type=Account.NOMINEE)[:OFFERED], *found]))
    is_chosen = live_products().filter(pk=isin).exists()
    free = free_balances([(one.code, isin) for one in found]) if is_chosen else None
    return [
        (
            one.code,
            [
                one.holder or word(one.type),
                one.nin,
                one.participant_id if act.actor.is_staff else "",
                "" if free is None else say("free: {quantity}", quantity=free[one.code, isin]),
            ],
        )
        for one in found
    ]


def _named(rows: QuerySet[Any], texts: Sequence[str]) -> Callable[[Visit, str], list[Offer]]:
    def offers(visit: Visit, text: str) -> list[Offer]:
        found = _first(rows, text, lambda: searching.matching(visit.act, rows.all(), text, texts))
        return [(one.pk, [one.name]) for one in found]

    return offers


SOURCES: dict[str, Callable[[Visit, str], list[Offer]]] = {
    "accounts": _accounts,
    "products": _named(live_products(), searching.PRODUCT_TEXTS),
    "participants": _named(live_participants(), searching.PARTICIPANT_TEXTS),
}
