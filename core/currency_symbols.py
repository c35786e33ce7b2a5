"""Recognises currency symbols and codes that are written beside an amount."""

import re

DOLLARS = ("USD", "HKD", "CAD", "AUD", "SGD", "NZD")
CURRENCIES_BY_SYMBOL: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("₸", "〒", "т", "тг", "тнг", "тенге", "теңге", "tg", "tenge"), ("KZT",)),
    **dict.fromkeys(("₽", "р", "руб", "рублей", "rur"), ("RUB",)),
    **dict.fromkeys(("$", "долл"), DOLLARS),
    **dict.fromkeys(("€", "евро", "euro"), ("EUR",)),
    **dict.fromkeys(("¥", "￥"), ("JPY", "CNY")),
    **dict.fromkeys(("元", "cn¥", "rmb"), ("CNY",)),
    "us$": ("USD",),
    "hk$": ("HKD",),
    "£": ("GBP",),
}
_SPELT = "|".join(map(re.escape, sorted(CURRENCIES_BY_SYMBOL, key=len, reverse=True)))
SYMBOL = rf"(?:[A-Za-z]{{3}}(?![A-Za-z])|(?i:{_SPELT})\.?|[A-Z]{{1,2}}\$|[\u20a0-\u20c0])"
_DIGITS = r"[0-9](?:[0-9\s.,'’]{0,60}[0-9])?"
SYMBOL_BEFORE = re.compile(rf"([-+−]?)({SYMBOL})\s{{0,9}}([-+−]?{_DIGITS})")
SYMBOL_AFTER = re.compile(rf"([-+−]?{_DIGITS})\s{{0,9}}({SYMBOL})")


def split_symbol(text: str) -> tuple[str, str]:
    """A number, and the currency's sign that stood before or after it, if any did."""
    if not (text[:1].isdigit() and text[-1].isdigit()):
        if after := SYMBOL_AFTER.fullmatch(text):
            return after[1], after[2]
        if before := SYMBOL_BEFORE.fullmatch(text):
            return before[1] + before[3], before[2]
    return text, ""


def symbol_matches(sign: str, currency: str) -> bool:
    return currency in CURRENCIES_BY_SYMBOL.get(sign.lower().rstrip("."), (sign.upper(),))
