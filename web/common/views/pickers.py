"""Autocomplete for the account, security and participant fields of forms."""

from collections.abc import Callable, Sequence
from typing import Any

from django.db.models import Model, QuerySet
from django.http import Http404, JsonResponse
from django.utils.translation import gettext as _

from core.fields import Text
from core.messages import format_value, label_for, msg
from depository.models import Account
from depository.models.parties import ACCOUNT_GRAMS
from ledger.balances import free_balances
from web.common import list_search
from web.common.forms import live_participants, live_products
from web.common.page_context import PageContext

OFFERED = 12
LAST_CHARACTER = "\U0010ffff"
# A code, and the details shown beside it.
Suggestion = tuple[str, list[object]]


def pick(ctx: PageContext, name: str) -> JsonResponse:
    if name not in SOURCES:
        raise Http404
    offers = SOURCES[name](ctx, ctx.query("q", Text("").optional("")))
    note = ""
    if len(offers) > OFFERED:
        note = _("There are more. Type more of the code or the name.")
    elif not offers:
        note = _("Nothing is found.")
        if name == "accounts" and not ctx.actor.is_staff:
            note = _("None of your accounts matches. Type another participant's in full.")
    options = [
        {"value": code, "details": " · ".join(format_value(one) for one in details if one)}
        for code, details in offers[:OFFERED]
    ]
    return JsonResponse({"label": _("Suggestions"), "options": options, "note": note})


def _first(rows: QuerySet[Model], text: str, search: Callable[[], QuerySet[Model]]) -> list[Any]:
    """Codes that start with the text come first, so a whole code is never crowded out."""
    starting = rows.filter(pk__range=(text.upper(), text.upper() + LAST_CHARACTER))
    found = {one.pk: one for one in starting[: OFFERED + 1]}
    if len(found) <= OFFERED:
        found |= {one.pk: one for one in search()[: OFFERED + 1]}
    return list(found.values())


def _accounts(ctx: PageContext, text: str) -> list[Suggestion]:
    act, isin = ctx.act, ctx.query("isin", Text("").optional("")).upper()
    rows = list_search.visible_accounts(act).filter(closed_on=None)
    found: list[Account] = _first(
        rows,
        text,
        lambda: list_search.search_rows(act, rows, text, list_search.ACCOUNT_TEXTS, ACCOUNT_GRAMS),
    )
    if not text and not act.actor.is_staff:  # The firm's own accounts before its clients'.
        found = list(dict.fromkeys([*rows.exclude(type=Account.NOMINEE)[:OFFERED], *found]))
    is_chosen = live_products().filter(pk=isin).exists()
    free = free_balances([(one.code, isin) for one in found]) if is_chosen else None
    return [
        (
            one.code,
            [
                one.holder or label_for(one.type),
                one.nin,
                one.participant_id if act.actor.is_staff else "",
                "" if free is None else msg("free: {quantity}", quantity=free[one.code, isin]),
            ],
        )
        for one in found
    ]


def _named(
    rows: QuerySet[Model], texts: Sequence[str]
) -> Callable[[PageContext, str], list[Suggestion]]:
    def offers(ctx: PageContext, text: str) -> list[Suggestion]:
        found = _first(
            rows, text, lambda: list_search.search_rows(ctx.act, rows.all(), text, texts)
        )
        return [(one.pk, [getattr(one, "ticker", ""), one.name]) for one in found]

    return offers


SOURCES: dict[str, Callable[[PageContext, str], list[Suggestion]]] = {
    "accounts": _accounts,
    "products": _named(live_products(), list_search.PRODUCT_TEXTS),
    "participants": _named(live_participants(), list_search.PARTICIPANT_TEXTS),
}
