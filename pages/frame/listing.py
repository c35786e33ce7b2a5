"""Every list filters, sorts, pages and exports alike. A list only declares its rows and columns."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from functools import reduce
from operator import attrgetter, or_
from typing import Any

import django_filters
import django_tables2 as tables
from django import forms
from django.core.paginator import InvalidPage
from django.db.models import Expression, F, Q, QuerySet
from django.http import Http404, QueryDict
from django.http.response import HttpResponseBase
from django.utils.translation import gettext_lazy as _
from django_tables2.paginators import LazyPaginator

from core.acts import Act
from core.fields import Quantity
from core.money import Money
from core.phrases import Words, word
from core.sheets import Badge, Link
from depository.requests import rights
from pages.frame import searching
from pages.frame.responses import table_download
from pages.frame.visit import Visit
from pages.templatetags.sheets import as_html

PER_PAGE = 50
LISTINGS: dict[str, "Listing"] = {}
TEXT, DATE, NUMBER = "text", "date", "number"


@dataclass(frozen=True)
class Column:
    # Its heading in an export: where the list has an import, the import's column.
    name: str
    label: Words
    value: Callable[[Any, Act], object]
    sorted_by: str = ""
    numeric: bool = False
    staff_only: bool = False


def plain(
    name: str,
    label: Words,
    path: str = "",
    wrap: Callable[[Any], object] | None = None,
    **more: bool,
) -> Column:
    path = path or name
    get = attrgetter(path.replace("__", "."))

    def value(row: Any, _act: Act) -> object:
        found = get(row)
        return wrap(found) if wrap and found not in (None, "") else found

    return Column(name, label, value, path, **more)


def number(name: str, label: Words, path: str = "") -> Column:
    return plain(name, label, path, numeric=True)


def money(name: str, label: Words, path: str = "") -> Column:
    return plain(name, label, path or f"{name}_minor", lambda size: Money(int(size)), numeric=True)


def term(name: str, label: Words, path: str = "") -> Column:
    return plain(
        name,
        label,
        path,
        lambda codes: [word(c) for c in codes] if isinstance(codes, list) else word(codes),
    )


def status(path: str = "status") -> Column:
    return plain("status", _("Status"), path, Badge)


def linked(name: str, label: Words, route: str, path: str = "", **more: bool) -> Column:
    return plain(name, label, path, lambda key: Link(key, route, key), **more)


def derived(
    name: str, label: Words, value: Callable[[Any], object], sorted_by: str = "", **more: bool
) -> Column:
    return Column(name, label, lambda row, _act: value(row), sorted_by, **more)


def participant(path: str = "participant_id") -> Column:
    return linked("participant", _("Participant"), "participant", path, staff_only=True)


def own(act: Act, rows: QuerySet[Any], path: str = "participant") -> QuerySet[Any]:
    return rows if act.actor.is_staff else rows.filter(**{path: act.actor.party})


@dataclass(frozen=True)
class Listing:
    name: str
    title: Words
    # Only what the actor may see, in the usual order.
    rows: Callable[[Act], QuerySet[Any]]
    columns: Sequence[Column]
    empty: Words
    search: Sequence[str] = ()
    # Indexed keys. Once there are very many rows, a search matches only how these start.
    search_starts: Sequence[Expression | F] = ()
    # By field: its label, and its choices, or TEXT, DATE or NUMBER.
    filters: dict[
        str, tuple[Words, Collection[str] | Callable[[], Sequence[tuple[str, Words]]]]
    ] = field(default_factory=dict)
    # What a filter was called in a released address, and its name now.
    renamed: dict[str, str] = field(default_factory=dict)
    # Kinds of request whose forms are offered above it.
    adds: Sequence[str] = ()
    staff_only: bool = False
    template: str = "pages/list.html"
    # It is told which rows a page is about to show, and returns more for the template.
    on_shown: Callable[[Act, list[Any]], dict[str, Any]] = lambda act, rows: {}

    def __post_init__(self) -> None:
        LISTINGS[self.name] = self

    def matching(self, rows: QuerySet[Any], text: str) -> QuerySet[Any]:
        if self.search_starts and text.startswith(searching.ANYWHERE):
            text = text.removeprefix(searching.ANYWHERE)
        elif self.search_starts and searching.is_large(rows):
            exact = [path for path in self.search if path.endswith("__exact")]
            return searching.by_index(rows, text, self.search_starts, exact)
        lookups = (
            Q(**{path: text.upper() if path.endswith("__exact") else text}) for path in self.search
        )
        return rows.filter(reduce(or_, lookups))

    def columns_for(self, act: Act) -> list[Column]:
        return [column for column in self.columns if act.actor.is_staff or not column.staff_only]


def filtered(listing: Listing, act: Act, query: QueryDict) -> QuerySet[Any]:
    filters = _filter_set(listing)(query, listing.rows(act))
    return filters.qs if filters.is_valid() else filters.queryset.none()


def list_page(visit: Visit, name: str, **more: object) -> HttpResponseBase:
    if name not in LISTINGS:
        raise Http404
    listing, act, query = LISTINGS[name], visit.act, visit.request.GET.copy()
    for old in listing.renamed.keys() & query.keys():
        query.setdefault(listing.renamed[old], query.get(old))
    if listing.staff_only and not act.actor.is_staff:
        raise visit.deny()
    columns = listing.columns_for(act)
    filters = _filter_set(listing)(query, listing.rows(act))
    rows = filters.qs if filters.is_valid() else filters.queryset.none()
    table = tables.Table(
        rows,
        extra_columns=[(column.name, _Cell(visit, column)) for column in columns],
        order_by=query.get("sort") or None,
    )
    if (extension := query.get("format", "")) in ("csv", "xlsx"):
        cells = (
            [column.value(row, act) for column in columns] for row in table.data.data.iterator(2000)
        )
        return table_download(name, extension, [column.name for column in columns], cells)
    try:
        # It never counts the rows, so a million cost no more than a page.
        table.paginate(LazyPaginator, PER_PAGE, visit.query("page", Quantity("").optional(1)))
    except InvalidPage:
        raise Http404 from None
    offered = [
        kind
        for kind in rights.kinds_for(act.actor)
        if kind.name in listing.adds and kind.is_offered_to(act)
    ]
    return visit.page(
        listing.template,
        listing.title,
        **listing.on_shown(act, [row.record for row in table.page.object_list]),
        table=table,
        form=filters.form,
        is_filtered=filters.form.has_changed(),
        empty=listing.empty,
        adds=[Link(kind.title, "new", kind.name) for kind in offered],
        **more,
    )


class _Cell(tables.Column):
    def __init__(self, visit: Visit, column: Column) -> None:
        style = {"class": "q-number"} if column.numeric else {}
        super().__init__(
            str(column.label),
            accessor="pk",
            empty_values=(),
            orderable=bool(column.sorted_by),
            order_by=(column.sorted_by, "pk") if column.sorted_by else None,
            attrs={"td": style, "th": style},
        )
        self.visit, self.column = visit, column

    def render(self, record: Any) -> str:
        return as_html(self.visit, self.column.value(record, self.visit.act))


def _filter_set(listing: Listing) -> type[django_filters.FilterSet]:
    filters: dict[str, django_filters.Filter] = {}
    if listing.search:
        filters["q"] = django_filters.CharFilter(
            label=_("Search"), method=lambda rows, _name, text: listing.matching(rows, text)
        )
    for path, (label, options) in listing.filters.items():
        name, common = path.split("__")[0], {"field_name": path, "label": label}
        if options == DATE:
            filters[name] = django_filters.DateFilter(
                widget=forms.DateInput({"type": "date"}), **common
            )
        elif options == NUMBER:
            filters[name] = django_filters.NumberFilter(decimal_places=0, max_digits=15, **common)
        elif options == TEXT:
            filters[name] = django_filters.CharFilter(
                method=lambda rows, to, text: rows.filter(**{to: text.upper()}), **common
            )
        else:
            choices = (
                options() if callable(options) else [(option, word(option)) for option in options]
            )
            filters[name] = django_filters.ChoiceFilter(
                choices=[(k, str(v)) for k, v in choices], empty_label=_("any"), **common
            )
    return type("Filters", (django_filters.FilterSet,), filters)
