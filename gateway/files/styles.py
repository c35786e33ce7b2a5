"""What a page's styles say of its cells: their number formats, and whether they may be hidden."""

import re

from gateway.files import limits, trees

STYLE = re.compile(r"<style\b[^<>]*>(.*?)(?:</style|\Z)", re.IGNORECASE | re.DOTALL)
COMMENT = re.compile(r"/\*.*?(?:\*/|\Z)|<!--|-->", re.DOTALL)
# It starts only after a brace, which keeps the search linear.
RULE = re.compile(r"(?<![^{}])([^{}]*)\{(?=([^{}]*))")
# No rule's own: what follows a rule within a rule, or a brace within quotes.
AFTER_A_RULE = re.compile(r"\}[^{}]+")
PLAIN_SELECTOR = re.compile(r"(?:[\w\s.#*>+~:\]-]|\[\w)*")
CLASS = re.compile(r"\.([\w-]{1,80})\s*$")
# What only narrows a selector: a pseudo-class, its argument, and an attribute's value.
NARROWING = re.compile(r"(?<!:):(?!:|before|after)[\w-]+|\([^()]*\)|[~|^$*]?=[^=\]]*\]")
NUMBER_FORMAT = re.compile(r"""mso-number-format\s*:\s*("(?:\\.|[^"\\])*"|'[^']*'|(?:\\.|[^;])*)""")
ESCAPE = re.compile(r"\\([0-9A-Fa-f]{4})|\\(.)")
ZERO = r"\s*0+(?:\.0*)?(?:p[tx])?\s*"
NOT_DISPLAYED = re.compile(
    rf"display\s*:\s*none|visibility\s*:\s*(?:hidden|collapse)|(?<![\w-])height\s*:{ZERO}(?:[;!]|$)",
    re.IGNORECASE,
)
# Excel itself keeps at most 65,490 styles.
MOST_SELECTORS, LONGEST_SELECTORS = 100_000, 100_000
LONGEST_SHEET = 2 * limits.MEGABYTE


class Styles:
    """No browser: a rule is taken to hide all that bears one name which its selector needs."""

    def __init__(self, page: str) -> None:
        self.formats: dict[str, str] = {}
        self.hiding = {"[hidden", "template"}
        count = 0
        for sheet in STYLE.finditer(page):
            if sheet.end() - sheet.start() > LONGEST_SHEET:
                raise trees.too_many_elements()
            rules = COMMENT.sub("", sheet[1])
            if NOT_DISPLAYED.search(";".join(AFTER_A_RULE.findall(rules))):
                self.hiding.add("*")
            for rule in RULE.finditer(rules):
                count += rule[1].count(",") + 1
                if count > MOST_SELECTORS or len(rule[1]) > LONGEST_SELECTORS:
                    raise trees.too_many_elements()
                selectors = NARROWING.sub("", rule[1].rpartition(";")[2]).split(",")
                if code := _number_format(rule[2]):
                    self.formats |= {one[1]: code for one in map(CLASS.search, selectors) if one}
                if NOT_DISPLAYED.search(rule[2]):
                    self.hiding.update(map(_needed_name, selectors))

    def may_hide(self, tag: str, attrs: dict[str, str]) -> bool:
        names = ["*", tag, f"#{attrs.get('id', '')}", *(f"[{name}" for name in attrs)]
        names += (f".{name}" for name in attrs.get("class", "").split())
        return bool(
            not self.hiding.isdisjoint(map(str.lower, names))
            or NOT_DISPLAYED.search(COMMENT.sub("", attrs.get("style", "")))
            or (tag in ("details", "dialog") and "open" not in attrs)
            or re.fullmatch(ZERO, attrs.get("height", ""))
        )

    def number_format(self, cell: dict[str, str]) -> str:
        by_class = filter(None, map(self.formats.get, cell.get("class", "").split()))
        return _number_format(cell.get("style", "")) or next(by_class, "")


def _needed_name(selector: str) -> str:
    """One that whatever it selects must bear, or lie within. In doubt, every element's."""
    if not PLAIN_SELECTOR.fullmatch(selector):
        return "*"
    if ":" in selector:  # A pseudo-element, which holds none of the page's text.
        return ""
    own = re.split(r"[+~]", selector.lower())[-1]
    return str((re.findall(r"[.#\[][\w-]+", own) or re.findall(r"[\w-]+", own) or ["*"])[-1])


def _number_format(style: str) -> str:
    if not (found := NUMBER_FORMAT.search(style)):
        return ""
    code = found[1].strip()
    if code[:1] in "'\"":
        code = code[1:-1]
    return ESCAPE.sub(lambda escape: escape[2] or chr(int(escape[1], 16)), code)
