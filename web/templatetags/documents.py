"""Template tags that render the values and blocks of `core.documents` as HTML."""

import re
from collections.abc import Sequence
from datetime import date
from decimal import Decimal

from django import template
from django.template.loader import render_to_string
from django.utils.html import conditional_escape, format_html
from django.utils.safestring import SafeString

from core.documents import Badge, Block, Chain, Chart, Facts, Link, Named, Steps, Table, Timeline
from core.messages import Message, format_value
from core.money import Money
from web.common import charts, names
from web.common.page_context import PageContext
from web.common.widgets import DateInput

register = template.Library()

SHOWN_ROWS = 300
# A browser would break a date in a sentence at its dashes.
ISO_DATE = re.compile(r"(?<!\S)[0-9]{4}-[0-9]{2}-[0-9]{2}[.,;:]?(?!\S)")
TONES = {
    "good": "settled completed done paid closed repaid rectified matched active in_order returned "
    "discharged granted upheld answered settlement lifted covered cleared filled resolved "
    "on_track compensated",
    "bad": "failed rejected lapsed escalated overdue terminated suspended declined short late "
    "check break down revoked missing in_default short_of_securities short_of_cash",
    "quiet": "cancelled discarded annulled expired knock_on due superseded before_installation "
    "none_yet to_come",
}
TONE_OF = {status: tone for tone, statuses in TONES.items() for status in statuses.split()}


def as_html(ctx: PageContext, value: object) -> SafeString:
    match value:
        case Named():
            text, aside, is_link, _is_enough = names.name_of(ctx.act, value)
            if is_link:
                text = _anchor(ctx.url(value), text, str(text))
            if not aside:
                return format_html("{}", text)
            return format_html('<span class="q-named">{} <small>{}</small></span>', text, aside)
        case Link():
            return _anchor(ctx.url(value), as_html(ctx, value.text), str(value))
        case Badge(status):
            return format_html('<span class="q-badge q-{}">{}</span>', tone(status), value)
        case date() | Money():
            return format_html('<span class="q-nowrap">{}</span>', format_value(value))
        case Message():
            value = names.with_names(ctx.act, value)
        case list() if any(isinstance(part, Link | Badge) for part in value):
            return SafeString(" ".join(as_html(ctx, part) for part in value))
        case list() if any(isinstance(part, Message) for part in value):
            return SafeString(", ".join(as_html(ctx, part) for part in value))
    text = conditional_escape(format_value(value))
    return SafeString(ISO_DATE.sub(r'<span class="q-nowrap">\g<0></span>', text))


def _anchor(url: str, content: object, text: str) -> SafeString:
    """A link. A short code does not break at its dashes, but words may wrap."""
    style = "q-nowrap" if len(text) < 25 and " " not in text else ""
    return format_html('<a class="{}" href="{}">{}</a>', style, url, content)


@register.filter
def tone(status: str) -> str:
    return TONE_OF.get(status, "open")


@register.simple_tag
def icon(name: str) -> SafeString:
    """A Font Awesome icon. It only decorates, so a screen reader skips it."""
    return format_html('<i class="fa-solid fa-{}" aria-hidden="true"></i>', name)


@register.simple_tag
def date_input(name: str, day: date) -> SafeString:
    return DateInput().render(name, day)


def is_number(value: object) -> bool:
    return isinstance(value, Money | Decimal) or type(value) is int


def numeric_columns(columns: Sequence[object], rows: Sequence[Sequence[object]]) -> list[bool]:
    return [any(is_number(row[place]) for row in rows) for place in range(len(columns))]


@register.simple_tag(takes_context=True)
def cell(context: template.Context, value: object) -> SafeString:
    return as_html(context["ctx"], value)


@register.simple_tag(takes_context=True)
def href(context: template.Context, target: Link | str, key: object = None) -> str:
    return context["ctx"].url(target if isinstance(target, Link) else Link("", target, key))


@register.simple_tag(takes_context=True)
def draw(context: template.Context, block: Block) -> SafeString:
    details: dict[str, object] = {"block": block, "ctx": context["ctx"]}
    if isinstance(block, Chart):
        details["plot"] = charts.plot(block)
    elif isinstance(block, Timeline):
        details["axis"] = charts.time_axis(block, TONES["bad"].split())
    elif isinstance(block, Chain):
        details["diagram"] = charts.diagram(block)
    elif isinstance(block, Facts | Steps):
        names.load(context["ctx"].act, block)
    elif isinstance(block, Table):
        rows = block.rows[:SHOWN_ROWS]
        names.load(context["ctx"].act, rows)
        numeric = numeric_columns(block.columns, rows)
        details["headings"] = list(zip(block.columns, numeric, strict=True))
        details["rows"] = [list(zip(block.columns, numeric, row, strict=True)) for row in rows]
    return SafeString(render_to_string(f"blocks/{type(block).__name__.lower()}.html", details))
