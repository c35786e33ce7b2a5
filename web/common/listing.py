"""The generic list page, with filters, sorting, paging and export.

Each list in `web/common/tables/` is a `Listing`, which declares only its rows and columns.
"""

import logging
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial, reduce
from operator import attrgetter, or_
from typing import Any, NamedTuple, TypeVar
from urllib.parse import urlencode

import django_filters
import django_tables2 as tables
from django import forms
from django.core.paginator import InvalidPage, Page
from django.db.models import Model, Q, QuerySet
from django.http import Http404, QueryDict
from django.http.response import HttpResponseBase
from django.utils.translation import gettext_lazy as _
from django_tables2.paginators import LazyPaginator

from core import unit_of_work
from core.acts import Act
from core.database import INFRASTRUCTURE_ERRORS
from core.documents import Badge, Link, Named
from core.fields import Quantity, Text
from core.messages import Translatable, label_for, msg
from core.money import KZT, figure
from core.text_search import Grams
from depository.models import Participant
from depository.requests import permissions
from web.common import list_search, names
from web.common.page_context import PageContext
from web.common.responses import table_download
from web.common.row_counts import bounded_count
from web.common.widgets import DATE_FORMATS, DateInput
from web.templatetags.documents import as_html

log = logging.getLogger(__name__)

M = TypeVar("M", bound=Model)
PER_PAGE = 50
LISTINGS: dict[str, "Listing"] = {}
TEXT, DATE, NUMBER = "text", "date", "number"


@dataclass(frozen=True)
class Column:
    # The heading in an export. If the list can be imported too, this is the import's column.
    name: str
    label: Translatable
    value: Callable[[Any, Act], object]
    sorted_by: str = ""
    numeric: bool = False
    staff_only: bool = False
    portal_only: bool = False
    on_page: bool = True
    in_file: bool = True
    # Whether its cells hold `Named` codes, whose names are then looked up for a whole page at once.
    has_names: bool = False


def page_only(*columns: Column) -> list[Column]:
    return [replace(column, in_file=False) for column in columns]


def file_only(*columns: Column) -> list[Column]:
    return [replace(column, on_page=False) for column in columns]


def field_column(
    name: str,
    label: Translatable,
    path: str = "",
    wrap: Callable[[Any], object] | None = None,
    **more: bool,
) -> Column:
    path = path or name
    get = attrgetter(path.replace("__", "."))

    def value(row: object, _act: Act) -> object:
        found = get(row)
        return wrap(found) if wrap and found not in (None, "") else found

    return Column(name, label, value, path, **more)


def number_column(name: str, label: Translatable, path: str = "") -> Column:
    return field_column(name, label, path, numeric=True)


def money_column(
    name: str, label: Translatable, path: str = "", currency: str | None = "currency"
) -> Column:
    """`currency` is the path to the row's currency, or None for a column that is all in tenge."""
    path = path or f"{name}_minor"
    currency_of = attrgetter(currency.replace("__", ".")) if currency else lambda _row: KZT
    size_of = attrgetter(path.replace("__", "."))

    def value(row: object, _act: Act) -> object:
        size = size_of(row)
        return None if size is None else figure(int(size), currency_of(row))

    return Column(name, label, value, path, numeric=True)


def choice_column(name: str, label: Translatable, path: str = "") -> Column:
    return field_column(
        name,
        label,
        path,
        lambda codes: (
            [label_for(c) for c in codes] if isinstance(codes, list) else label_for(codes)
        ),
    )


def status_column(path: str = "status") -> Column:
    return field_column("status", _("Status"), path, Badge)


def link_column(name: str, label: Translatable, route: str, path: str = "", **more: bool) -> Column:
    return field_column(name, label, path, lambda key: Link(key, route, key), **more)


def named_column(
    name: str, label: Translatable, route: str, path: str = "", **more: bool
) -> Column:
    return field_column(name, label, path, partial(Named.of, route), has_names=True, **more)


def security_column(path: str = "product_id") -> Column:
    return named_column("isin", _("Security"), "product", path)


def computed_column(
    name: str,
    label: Translatable,
    value: Callable[[Any], object],
    sorted_by: str = "",
    **more: bool,
) -> Column:
    return Column(name, label, lambda row, _act: value(row), sorted_by, **more)


def participant_column(path: str = "participant_id") -> Column:
    return named_column("participant", _("Participant"), "participant", path, staff_only=True)


def visible_to_actor(act: Act, rows: QuerySet[M], path: str = "participant") -> QuerySet[M]:
    return rows if act.actor.is_staff else rows.filter(**{path: act.actor.party})


def party_filter(*paths: str) -> Callable[[str], Q]:
    return lambda code: reduce(or_, (Q(**{path: code}) for path in paths))


class Tab(NamedTuple):
    """A usual view of a list: values for some of its filters, by their names in the URL."""

    label: Translatable
    filters: dict[str, str]
    # How many rows it has, where that is cheap to know.
    rows: int | None = None


ALL = Tab(_("All"), {})


@dataclass(frozen=True)
class Listing:
    name: str
    title: Translatable
    # The rows that the actor may see, in their default order.
    rows: Callable[[Act], QuerySet[Model]]
    columns: Sequence[Column]
    empty: Translatable
    # The labels of the filters' choices are searched too.
    search: Sequence[list_search.SearchField] = ()
    # The text search index, for a list that may have very many rows.
    grams: Grams | None = None
    # The rows that concern a participant. Staff get it as a filter.
    of_participant: Callable[[str], Q] | None = None
    # By field: its label, and its choices, or TEXT, DATE or NUMBER.
    filters: dict[str, tuple[Translatable, Collection[str] | list_search.Choices]] = field(
        default_factory=dict
    )
    # For a date filter that is no plain column: a function that narrows the rows to a day.
    narrowed: dict[str, Callable[[QuerySet[Model], date], QuerySet[Model]]] = field(
        default_factory=dict
    )
    tabs: Callable[[Act], Sequence[Tab]] = lambda act: ()
    # Kinds of request whose forms are linked above the list.
    adds: Sequence[str] = ()
    staff_only: bool = False
    template: str = "pages/list.html"
    # Called with the rows that a page is about to show. Returns extra template context.
    on_shown: Callable[[Act, list[Any]], dict[str, Any]] = lambda act, rows: {}

    def __post_init__(self) -> None:
        LISTINGS[self.name] = self

    def matching(self, act: Act, rows: QuerySet[Model], text: str) -> QuerySet[Model]:
        terms = [
            list_search.by_choice(path, partial(self.choices, path))
            for path, (_label, options) in self.filters.items()
            if options not in (TEXT, DATE, NUMBER)
        ]
        return list_search.search_rows(act, rows, text, [*self.search, *terms], self.grams)

    def choices(self, path: str) -> Sequence[tuple[str, Translatable]]:
        _label, options = self.filters[path]
        return list(options()) if callable(options) else [(one, label_for(one)) for one in options]

    def columns_for(self, act: Act, *, is_file: bool = False) -> list[Column]:
        return [
            column
            for column in self.columns
            if (column.in_file if is_file else column.on_page)
            and not (column.portal_only if act.actor.is_staff else column.staff_only)
        ]


def filtered_rows(listing: Listing, act: Act, query: QueryDict) -> QuerySet[Any]:
    filters = _filter_set(listing, act)(query, listing.rows(act))
    return filters.qs if filters.is_valid() else filters.queryset.none()


def list_page(
    ctx: PageContext, name: str, tabs: Sequence[Tab] = (), **more: Any
) -> HttpResponseBase:
    if name not in LISTINGS:
        raise Http404
    listing, act, query = LISTINGS[name], ctx.act, ctx.request.GET
    if listing.staff_only and not act.actor.is_staff:
        raise ctx.deny()
    columns = listing.columns_for(act)
    filters = _filter_set(listing, act)(query, listing.rows(act))
    rows = filters.qs if filters.is_valid() else filters.queryset.none()
    table = tables.Table(
        rows,
        extra_columns=[(column.name, _Cell(ctx, column)) for column in columns],
        order_by=query.get("sort") or None,
    )
    if (extension := query.get("format", "")) in ("csv", "xlsx"):
        columns = listing.columns_for(act, is_file=True)
        cells = (
            [column.value(row, act) for column in columns] for row in table.data.data.iterator(2000)
        )
        return table_download(name, extension, [column.name for column in columns], cells)
    try:
        # LazyPaginator never counts all the rows, so a million cost no more than a page.
        table.paginate(LazyPaginator, PER_PAGE, ctx.query("page", Quantity("").optional(1)))
    except InvalidPage:
        raise Http404 from None
    shown = [row.record for row in table.page.object_list]
    names.load(act, [one.value(row, act) for one in columns if one.has_names for row in shown])
    with unit_of_work.cached():
        offered = [
            kind
            for kind in permissions.kinds_for(act.actor)
            if kind.name in listing.adds and permissions.is_offered(act, kind)
        ]
    return ctx.page(
        listing.template,
        listing.title,
        **listing.on_shown(act, shown),
        tabs=_tab_links(tabs or listing.tabs(act), query),
        table=table,
        extent=_row_range_text(table.page, rows, is_search=bool(query.get("q"))),
        form=filters.form,
        is_filtered=filters.form.has_changed(),
        empty=listing.empty,
        adds=[Link(kind.title, "new", kind.name) for kind in offered],
        **more,
    )


def _tab_links(tabs: Sequence[Tab], query: QueryDict) -> list[tuple[Tab, str, bool]]:
    """Each tab, its query string, and whether it is the narrowest that the filters fall within."""
    within = [tab for tab in tabs if tab.filters.items() <= query.dict().items()]
    current = max(within, key=lambda tab: len(tab.filters), default=None)
    return [(tab, urlencode(tab.filters), tab is current) for tab in tabs]


def _row_range_text(page: Page, rows: QuerySet[Model], *, is_search: bool) -> Translatable:
    before = (page.number - 1) * PER_PAGE
    last = before + len(page.object_list)
    # A search gets no estimate, since the planner cannot tell how common a text is.
    count = (
        bounded_count(rows, may_estimate=not is_search, at_least=last) if page.has_next() else last
    )
    return msg("Rows {first}–{last} of {count}", first=before + 1, last=last, count=count)


class _Cell(tables.Column):
    def __init__(self, ctx: PageContext, column: Column) -> None:
        style = {"class": "q-number"} if column.numeric else {}
        super().__init__(
            str(column.label),
            accessor="pk",
            empty_values=(),
            orderable=bool(column.sorted_by),
            order_by=(column.sorted_by, "pk") if column.sorted_by else None,
            attrs={"td": style, "th": style},
        )
        self.ctx, self.column = ctx, column

    def render(self, record: Model) -> str:
        """Render a cell, catching errors so that one bad row does not break the whole list."""
        try:
            return as_html(self.ctx, self.column.value(record, self.ctx.act))
        except INFRASTRUCTURE_ERRORS:
            raise
        except Exception:
            log.exception("The column %s cannot show %r", self.column.name, record.pk)
            return as_html(self.ctx, _("It cannot be shown. Tell the depository's support."))


def _filter_set(listing: Listing, act: Act) -> type[django_filters.FilterSet]:
    filters: dict[str, django_filters.Filter] = {}
    if listing.search:
        filters["q"] = django_filters.CharFilter(
            label=_("Search"),
            max_length=Text.max_length,
            widget=forms.TextInput({"placeholder": _("Search")}),
            method=lambda rows, _name, text: listing.matching(act, rows, text),
        )
    if act.actor.is_staff and (of_participant := listing.of_participant):
        filters["participant"] = django_filters.ChoiceFilter(
            label=_("Participant"),
            choices=[(one.code, str(one)) for one in Participant.objects.only("name")],
            empty_label="",
            method=lambda rows, _name, code: rows.filter(of_participant(code)),
        )
    for path, (label, options) in listing.filters.items():
        name = path.split("__")[0]
        common: dict[str, Any] = {"field_name": path, "label": label}
        if path in listing.narrowed:
            common["method"] = lambda rows, to, day: listing.narrowed[to](rows, day)
        if options == DATE:
            filters[name] = django_filters.DateFilter(
                widget=DateInput, input_formats=list(DATE_FORMATS.values()), **common
            )
        elif options == NUMBER:
            filters[name] = django_filters.NumberFilter(decimal_places=0, max_digits=15, **common)
        elif options == TEXT:
            filters[name] = django_filters.CharFilter(
                method=lambda rows, to, text: rows.filter(**{to: text.upper()}), **common
            )
        else:
            filters[name] = django_filters.ChoiceFilter(
                choices=[(k, str(v)) for k, v in listing.choices(path)],
                empty_label="",
                **common,
            )
    return type("Filters", (django_filters.FilterSet,), filters)
