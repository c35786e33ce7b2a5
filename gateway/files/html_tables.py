"""Reads the tables of an HTML page, which many back-office systems export under the name .xls."""

import re
from contextlib import suppress

from lxml import html
from lxml.html import HtmlElement

from core import currency_symbols, parsing
from core.refusals import Invalid
from gateway.files import trial, xml_limits
from gateway.files.cells import (
    ErrorCell,
    Formatted,
    Grid,
    MergedRange,
    Merger,
    NumberFormat,
    Rows,
    formatted,
    parse_number_format,
    put,
    refusing_damage,
)
from gateway.files.html_allowlist import not_plain, number_format_in, require_plain

CELLS = ("td", "th")
GROUPS = ("table", "thead", "tbody", "tfoot")
# Careless exports leave the <tr> out. A browser then starts a row, and lxml does not.
BEFORE_A_BARE_CELL = re.compile(
    rb"(?:</tr|<t(?:able|head|body|foot))\b[^<>]*+>(?=\s*+<t[dh]\b)", re.IGNORECASE
)


def sheet(text: str) -> Grid:
    """As in Excel, the page's tables stand one under another on a single sheet."""
    xml_limits.require_few_nodes(source := text.encode())
    # Unlike a browser, lxml drops a second <body>, and treats any <tag/> as closed.
    source = re.sub(rb"(?i)(</?)(?:html|head|body)\b", rb"\1div", source)
    source = re.sub(rb"(<[A-Za-z][^<>]*+)(?<=/)>", lambda tag: tag[1][:-1] + b">", source)
    source = BEFORE_A_BARE_CELL.sub(rb"\g<0><tr>", source)
    with refusing_damage():
        trial.run(source, trial.PAGE)
    if not 0 < len(re.findall(rb"(?i)<table\b", source)) <= source.lower().count(b"</table"):
        raise Invalid("The page has no table, or is cut off within one. Save it again as xlsx.")
    page = trial.parse_page(source)
    formats = require_plain(page, text)
    return Grid("", _rows(page, formats), "HTML", counts_from_1904="<x:Date1904" in text)


def _rows(page: HtmlElement, formats: dict[str, str]) -> Rows:
    for cell in page.iter(CELLS):
        if cell.getparent().tag != "tr":
            raise not_plain(f"<{cell.getparent().tag}><{cell.tag}>")
    line, group, merger = 0, None, Merger()
    for row in page.iter("tr"):
        cells = list(row.iterchildren(CELLS))
        if any(cell.find(".//table") is not None for cell in cells):
            _require_only_a_frame(cells)
            continue
        if (own := next(row.iterancestors(GROUPS), None)) is not group:
            group, merger = own, Merger()  # No cell spans beyond its group of rows.
        line, column = line + 1, 0
        values: list[object] = []
        for cell in cells:
            while merger.covers(line, column):
                column += 1
            put(values, column, value := _value(cell, formats))
            across, down = (int(cell.get(name) or 1) for name in ("colspan", "rowspan"))
            # Excel also gives a span to a long text that only spills over empty cells.
            if down > 1 or (across > 1 and "mso-ignore:colspan" not in cell.get("style", "")):
                merger.begin(MergedRange(line, column, line + down - 1, column + across - 1), value)
            column += across
        yield line, merger.spread(line, values)


def _require_only_a_frame(cells: list[HtmlElement]) -> None:
    """Allow a row that only lays out nested tables.

    Values beside them would have no clear column.
    """
    if len(cells) > 1 and any(_text(cell).strip("\0 \t\r\n\xa0") for cell in cells):
        raise not_plain("<td><table>")


def _text(one: HtmlElement) -> str:
    """An element's text, with NUL at each break so that a number and its footnote stay apart."""
    if one.tag == "input":
        kind = (one.get("type") or "text").lower()
        if kind == "checkbox":
            return "yes" if "checked" in one.attrib else ""
        return one.get("value", "") if kind in ("text", "number", "date") else ""
    # After an unclosed tag such as <b>, lxml puts the next rows within the cell.
    if one.tag in ("table", "tr", "style", "title") or not isinstance(one.tag, str):
        return ""
    text = (one.text or "") + "".join(_text(child) + (child.tail or "") for child in one)
    is_apart = one.tag in ("sup", "sub", "br", "hr", "img") or one.tag in html.defs.block_tags
    return f"\0{text}\0" if is_apart else text


def _value(cell: HtmlElement, formats: dict[str, str]) -> object:
    lines = (" ".join(line.split()) for line in _text(cell).split("\0"))
    text, given = "\n".join(filter(None, lines)), cell.attrib
    if "x:err" in given:
        return ErrorCell(given["x:err"] or text)
    if not text and "x:fmla" in given and "x:str" not in given:
        return ErrorCell()
    if (own := given.get("x:str")) and own.lstrip("'").split() != text.lstrip("'").split():
        raise not_plain(f"x:str={own}")
    by_class = filter(None, map(formats.get, given.get("class", "").lower().split()))
    code = number_format_in(given.get("style", "")) or next(by_class, "")
    # Excel and LibreOffice show a rounded figure, and keep the exact one in an attribute.
    # LibreOffice also keeps a number for a date, a boolean and a masked code.
    shown = _figures(text) if "x:num" in given or "sdval" in given else []
    stored = given.get("x:num") or (given.get("sdval", "").replace(",", ".") if shown else "")
    with suppress(ValueError):
        if stored and ":" not in text and not re.match(r"0[0-9]+$", text):
            number = float(stored)
            look = parse_number_format(code) or NumberFormat(
                sign=currency_symbols.split_symbol(text)[1]
            )
            look = NumberFormat(100, "%") if text.endswith("%") else look
            is_unlike = shown and all(abs(number * look.scale - one) >= 1 for one in shown)
            if is_unlike or (number and not text) or look.disguises(number):
                raise not_plain(f"{stored} → {text}")
            return Formatted(number, look)
    is_number = (
        parsing.PLAIN_NUMBER.fullmatch(text) and len(text) <= 15 and parse_number_format(code)
    )
    value = formatted(float(text) if is_number else text, code)
    if isinstance(value, Formatted) and parsing.AMBIGUOUS_NUMBER.fullmatch(text):
        # The rest of the file must show whether 1.000 is one or a thousand.
        return value if value.look.scale != 1 else f"{text} {value.look.sign}"
    return value


def _figures(text: str) -> list[float]:
    """The numbers that the text may mean, with either decimal mark."""
    figure = currency_symbols.split_symbol(text.removesuffix("%").strip())[0]
    try:
        return [float(parsing.parse_number(figure, mark)) for mark in ".,"]
    except Invalid:
        return []
