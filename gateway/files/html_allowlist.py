"""The allowlist for HTML files: tables, text, and formatting that cannot hide or change a cell.

The page is never rendered. Anything that is not listed causes the whole page to be refused, so
there is no need to know every way of hiding something.
"""

import re
from collections.abc import Iterator
from functools import lru_cache

from lxml.html import HtmlElement

from core.fields import sanitise_text
from core.refusals import Invalid
from gateway.files import limits, xml_limits
from gateway.files.cells import parse_number_format

TAGS = re.compile(
    "html|head|body|title|meta|link|style|table|caption|col|colgroup|thead|tbody|tfoot|tr|td|th|"
    "div|p|h[1-6]|br|hr|center|form|header|footer|main|section|ul|ol|li|pre|img|input|"
    "a|b|i|u|em|strong|small|big|sub|sup|span|font|nobr|label|code|tt|o:p"
)
ATTRIBUTES = re.compile(
    r"(?:id|class|style|name|title|(?:xml:)?lang|role|scope|summary|href|target|src|alt|v?align|"
    r"width|height|nowrap|border\w*|cell(?:padding|spacing)|rules|frame|(?:bg)?color|text|face|"
    r"size|[av]?link|\w+margin|margin\w+|charset|content|http-equiv|media|method|action|type|value|"
    r"checked|disabled|readonly|sdval|sdnum|span|(?:xmlns|x:|data-|aria-)[\w:-]*)=.*|"
    r"(?:col|row)span=(?:[1-9][0-9]{0,6})?|dir=ltr|rel=(?:file-list|edit-time-data|.*icon)",
    re.DOTALL | re.IGNORECASE,
)
PROPERTIES = re.compile(
    r"(?:background|border|font|margin|padding|page|mso(?!-hide))[\w-]*|(?:min-)?(?:width|height)|"
    r"color|line-height|text-(?:align|decoration|indent|underline-style)|vertical-align|cursor|"
    r"white-space|word-(?:wrap|break)|overflow-wrap|table-layout|empty-cells|box-sizing"
)
NUMBER_FORMATS = ("mso-number-format", "vnd.ms-excel.numberformat")
SIZES = ("width", "height", "line-height", "font", "font-size")
PIXELS = {"pt": 1.3, "em": 16, "rem": 16, "mm": 3.8, "cm": 38, "in": 96, "%": 0.16}
LEAST_PIXELS = 4

QUOTED = r""""(?:\\.|[^"\\\n])*+"|'(?:\\.|[^'\\\n])*+'|\\."""
COMMENT = re.compile(rf"({QUOTED})|/\*(?s:.*?)(?:\*/|\Z)|<!--|-->")
# In RULE and DECLARATION, the last group catches whatever is not understood.
RULE = re.compile(
    rf"""\s+|@media[\w\s(),:-]*+\{{|\}}|"""
    rf"""([\w\s.,#*>+~:@()-]*+)\{{((?:{QUOTED}|[^{{}}"'\\])*+)\}}|(.+)"""
)
DECLARATION = re.compile(
    rf"""[\s;]+|([\w.-]++)\s*:((?:{QUOTED}|rgb\([\d\s,]*\)|[^;(){{}}"'\\])*+)(?=;|\Z)|(.+)"""
)
# A negative length, an escape, a see-through colour, or text that is struck out.
ODD_VALUE = re.compile(r"(?<!\w)-[\d.]|\de-|\\|#(?:\w{4}|\w{8})\b|line-through")
# Excel obeys conditional comments, and a browser does not. Only those that Excel itself writes are
# allowed, as they hold no cell's text.
CONDITION = re.compile(
    r"<!(?!--\[if [^\]<]*+\]>(?:[^<-]|-(?!->)|<(?!!|t[adhr]|style|link))*+<!\[endif\]-->|"
    r"\[if supportMisalignedColumns\]>(?:\s|</?t[rd]\b[^<>]*+>)*+<!\[endif\]>)-*\[if\b.{0,30}",
    re.IGNORECASE,
)


def not_plain(what: str) -> Invalid:
    return Invalid(
        "This file is a web page, and “{what}” in it could hide or change a cell. Open it in "
        "Excel, and save it as .xlsx or CSV.",
        what=sanitise_text(what.strip())[:60],
    )


def require_plain(page: HtmlElement, source: str) -> dict[str, str]:
    """Refuse a page that is outside the allowlist. Returns the number format of each CSS class."""
    if condition := CONDITION.search(source):
        raise not_plain(condition[0])
    is_by_excel = re.search(r"""content=["']?Microsoft Excel""", source[:5000])
    names: set[str] = set()
    for one in page.iter("*"):
        if not TAGS.fullmatch(one.tag):
            raise not_plain(f"<{one.tag}>")
        names.update(f".{name}" for name in one.get("class", "").lower().split())
        names.add(f"#{one.get('id', '').lower()}")
        # Excel ends a table with an empty hidden row. It also hides the end of a text that is too
        # wide for its column, and shows that text whole when it opens the page.
        if one.get("style") == "display:none" and one.tag == "span" and is_by_excel:
            del one.attrib["style"]
        if one.attrib and not (one.tag == "tr" and _is_empty(one)):
            _check_attributes(one)
    sheets = [one.text or "" for one in page.iter("style")]
    if sum(map(len, sheets)) > 2 * limits.MEGABYTE:
        raise xml_limits.too_many_elements()
    return {name: code for sheet in sheets for name, code in _class_formats(sheet, names)}


@lru_cache(maxsize=100)
def number_format_in(style: str) -> str:
    """The number format in a CSS style. Refuses any declaration that is not on the allowlist."""
    if len(style) > limits.MAX_ROW_CHARACTERS:
        raise xml_limits.too_many_elements()
    code = ""
    for found in DECLARATION.finditer(COMMENT.sub(r"\1", style)):
        name, value = (found[1] or "").lower(), (found[2] or "").strip()
        if name in NUMBER_FORMATS:
            code = _unescaped(value)
        elif found[3] or (name and not _is_harmless(name, value.lower())):
            raise not_plain(found[0])
    return code


def _check_attributes(one: HtmlElement) -> None:
    for name, value in one.items():
        if _is_tiny(name, value) or not ATTRIBUTES.fullmatch(f"{name}={value}"):
            raise not_plain(f"<{one.tag} {name}={value}>")
    code = number_format_in(one.get("style", ""))
    if one.tag not in ("td", "th") and (look := parse_number_format(code)) and look.disguised:
        raise not_plain(code)


def _class_formats(sheet: str, names: set[str]) -> Iterator[tuple[str, str]]:
    for rule in RULE.finditer(COMMENT.sub(r"\1", sheet)):
        if rule[3]:
            raise not_plain(rule[3])
        selectors = [one for one in (rule[1] or "").split(",") if not _is_unused(one, names)]
        if rule[2] and selectors and (code := number_format_in(rule[2])):
            for selector in selectors:
                if of_a_class := re.search(r"\.([\w-]+)$", selector.strip()[-100:]):
                    yield of_a_class[1].lower(), code
                elif parse_number_format(code):
                    raise not_plain(f"{selector} {{{code}}}")


def _is_unused(selector: str, names: set[str]) -> bool:
    """Whether a selector is for printing, or ends in a tag, class or id that is not in the page."""
    last = re.split(r"[\s>+~]", selector.strip().lower())[-1]
    if last in ("@page", "@font-face"):
        return True
    if not (parts := re.fullmatch(r"([a-z]*)([.#][\w-]+)?", last)):
        return False
    return bool((parts[1] and not TAGS.fullmatch(parts[1])) or (parts[2] and parts[2] not in names))


def _is_harmless(name: str, value: str) -> bool:
    is_unseen = _is_tiny(name, value) or (name == "color" and "transparent" in value)
    is_odd = not name.startswith(("mso-", "font-family")) and ODD_VALUE.search(value)
    return bool(PROPERTIES.fullmatch(name)) and not is_unseen and not is_odd


def _is_tiny(name: str, value: str) -> bool:
    if name not in SIZES:
        return False
    units = PIXELS | ({"": 16} if name == "line-height" else {})
    units |= {"%": LEAST_PIXELS} if name in ("width", "height") else {}
    sizes = re.findall(r"(?<![/\d.])(\d*\.?\d+)(%|[a-z]*)", value.lower())
    return any(float(size) * units.get(unit, 1) < LEAST_PIXELS for size, unit in sizes)


def _is_empty(one: HtmlElement) -> bool:
    return not one.text_content().strip() and one.find(".//input") is None


def _unescaped(code: str) -> str:
    code = code[1:-1] if code[:1] in "'\"" else code
    return re.sub(r"\\([0-9A-Fa-f]{4})|\\(.)", lambda one: one[2] or chr(int(one[1], 16)), code)
