"""The format of each MT field option in SWIFT's notation, and its conversion to and from Python."""

import re
from collections.abc import Callable
from datetime import date, datetime, timedelta, timezone
from decimal import Decimal
from typing import Any, NamedTuple

from gateway.fin.charset import is_reference

CLASSES = {"n": "[0-9]", "a": "[A-Z]", "c": "[A-Z0-9]", "x": r"[^\n]"}
COMPONENT = re.compile(r"(?:(\d+)\*)?(\d+)(!?)([nacxd])|(\[N\])|(.)", re.DOTALL)
ISIN = re.compile(r"ISIN ([A-Z0-9]{12})")
# A number has fifteen characters at most, its comma among them.
LONGEST_NUMBER = 15
PERCENT = "PRCT"


# Stored digests hash the `repr` of these three. Changing one would send old statuses again.
class Size(NamedTuple):
    """A number with its unit: a currency, or UNIT, FAMT, AMOR or PRCT."""

    unit: str
    number: Decimal


class Security(NamedTuple):
    isin: str
    description: str = ""


class Party(NamedTuple):
    """A settlement party. Option P is a BIC, R a code under a scheme, Q a name, and C a country."""

    option: str
    name: str
    scheme: str = ""


class MtBalance(NamedTuple):
    is_final: bool
    day: date
    money: Size


class MtStatementLine(NamedTuple):
    day: date
    amount: Decimal
    code: str
    reference: str
    our_reference: str
    details: str


class FieldFormat:
    """One field option. `read` takes its components; `write` gives None for other options."""

    def __init__(
        self, notation: str, read: Callable[..., Any], write: Callable[[Any], str | None]
    ) -> None:
        self.notation, self._read, self.write = notation, read, write
        self.pattern = re.compile(COMPONENT.sub(_as_pattern, notation))

    def read(self, text: str) -> Any:
        if not (found := self.pattern.fullmatch(text)):
            raise ValueError(text)
        return self._read(*found.groups(""))


def _as_pattern(component: re.Match[str]) -> str:
    lines, length, is_exact, char_class, sign, literal = component.groups()
    if literal:
        return {"[": "(?:", "]": ")?"}.get(literal) or re.escape(literal)
    if sign:
        return "(N)?"
    if char_class == "d":
        return f"(?=[0-9,]{{2,{length}}}(?![0-9,]))([0-9]+,[0-9]*)"
    one = f"{CLASSES[char_class]}{{{length if is_exact else f'1,{length}'}}}"
    return rf"({one}(?:\n{one}){{0,{int(lines) - 1}}})" if lines else f"({one})"


def _number(text: str, sign: str = "") -> Decimal:
    return Decimal(("-" if sign else "") + text.replace(",", "."))


def format_decimal(number: Decimal) -> str:
    whole, _dot, decimals = f"{abs(number):f}".partition(".")
    return f"{whole},{decimals.rstrip('0')}"


def _sign(number: Decimal) -> str:
    return "N" if number < 0 else ""


def _day(text: str) -> date:
    return date(int(text[:4]), int(text[4:6]), int(text[6:]))


def _ymd(day: date) -> str:
    return day.isoformat()[:10].replace("-", "")


def _moment(day: str, time: str, _fraction: str = "", *offset: str) -> datetime:
    zone = None
    if any(offset):
        is_negative, hours, minutes = offset
        ahead = timedelta(hours=int(hours), minutes=int(minutes or 0))
        zone = timezone(-ahead if is_negative else ahead)
    return datetime.fromisoformat(f"{day}T{time}").replace(tzinfo=zone)


def _reference(text: str) -> str:
    if not is_reference(text):
        raise ValueError(text)
    return text


def _security(text: str) -> Security:
    if not text.startswith("ISIN"):
        return Security("", text)
    first, _end, description = text.partition("\n")
    if not (found := ISIN.fullmatch(first)):
        raise ValueError(text)
    return Security(found[1], description)


def _balance(*, is_final: bool) -> FieldFormat:
    def read(mark: str, day: str, currency: str, number: str) -> MtBalance:
        return MtBalance(
            is_final, _day(f"20{day}"), Size(currency, _number(number, mark.strip("C")))
        )

    def write(one: MtBalance) -> str | None:
        currency, number = one.money
        text = f"{'D' if number < 0 else 'C'}{_ymd(one.day)[2:]}{currency}{format_decimal(number)}"
        return text if one.is_final == is_final else None

    return FieldFormat("1!a6!n3!a15d", read, write)


def _read_movement(day: str, mark: str, number: str, *rest: str) -> MtStatementLine:
    return MtStatementLine(_day(f"20{day}"), _number(number, mark.strip("C")), *rest)


def _write_movement(one: MtStatementLine) -> str:
    start = f"{_ymd(one.day)[2:]}{'D' if one.amount < 0 else 'C'}{format_decimal(one.amount)}"
    return f"{start}{one.code}{one.reference}//{one.our_reference}\n{one.details}".rstrip()


def _party(option: str, notation: str) -> FieldFormat:
    def read(*parts: str) -> Party:
        return Party("R", parts[1], parts[0]) if option == "R" else Party(option, "".join(parts))

    return FieldFormat(
        notation, read, lambda one: f"/{one.scheme}/{one.name}" if one.option == option else None
    )


def _percentage(lead: str) -> FieldFormat:
    return FieldFormat(
        f"{lead}[N]15d",
        lambda sign, number: Size(PERCENT, _number(number, sign)),
        lambda one: (
            lead + _sign(one.number) + format_decimal(one.number) if one.unit == PERCENT else None
        ),
    )


def _whole(notation: str) -> FieldFormat:
    """The format of a field that is a single text."""
    lead = "//" if notation.startswith("//") else ""
    return FieldFormat(notation, str, lambda text: lead + text)


def _joined(notation: str) -> FieldFormat:
    return FieldFormat(notation, lambda *parts: "/".join(filter(None, parts)), str)


# A proprietary code keeps its scheme's name, so that it is never mistaken for a standard code.
CODE = FieldFormat(
    "/[8c]/4!c",
    lambda scheme, code: f"{scheme}/{code}" if scheme else code,
    lambda code: f"/{code}" if "/" in code else f"//{code}",
)
MONEY = FieldFormat(
    "//[N]3!a15d",
    lambda sign, currency, number: Size(currency, _number(number, sign)),
    lambda one: f"//{_sign(one.number)}{one.unit}{format_decimal(one.number)}",
)
OPTIONS = {
    "11A": _whole("//3!a"),
    "12": _whole("3!n"),
    "13A": _whole("//3!c"),
    "17B": _whole("//1!a"),
    "19A": MONEY,
    "19B": MONEY,
    "20": FieldFormat("16x", _reference, str),
    "20C": FieldFormat("//16x", _reference, "//{}".format),
    "21": FieldFormat("16x", _reference, str),
    "22F": CODE,
    "22H": CODE,
    "23G": _joined("4!c[/4!c]"),
    "24B": CODE,
    "25": _whole("35x"),
    "25D": CODE,
    "28C": _joined("5n[/5n]"),
    "28E": _joined("5n/4!c"),
    "35B": FieldFormat(
        "5*35x", _security, lambda one: f"ISIN {one.isin}\n{one.description}".rstrip()
    ),
    "36B": FieldFormat(
        "//4!c/15d",
        lambda unit, number: Size(unit, _number(number)),
        lambda one: f"//{one.unit}/{format_decimal(one.number)}",
    ),
    "60F": _balance(is_final=True),
    "60M": _balance(is_final=False),
    "61": FieldFormat("6!n1!a15d4!c16x//16x[\n34x]", _read_movement, _write_movement),
    "62F": _balance(is_final=True),
    "62M": _balance(is_final=False),
    "69A": FieldFormat(
        "//8!n/8!n",
        lambda first, last: (_day(first), _day(last)),
        lambda days: f"//{_ymd(days[0])}/{_ymd(days[1])}",
    ),
    "69B": FieldFormat(
        "//8!n6!n/8!n6!n",
        lambda first, _from, last, _to: (_day(first), _day(last)),
        lambda days: None,
    ),
    "70D": _whole("//6*35x"),
    "70E": _whole("//10*35x"),
    "90A": _percentage("//PRCT/"),
    "90B": FieldFormat(
        "//ACTU/3!a15d",
        lambda currency, number: Size(currency, _number(number)),
        lambda one: f"//ACTU/{one.unit}{format_decimal(one.number)}",
    ),
    "92A": _percentage("//"),
    "92D": FieldFormat(
        "//15d/15d",
        lambda new, old: (_number(new), _number(old)),
        lambda ratio: f"//{format_decimal(ratio[0])}/{format_decimal(ratio[1])}",
    ),
    "92F": MONEY,
    "93B": FieldFormat(
        "//4!c/[N]15d",
        lambda unit, sign, number: Size(unit, _number(number, sign)),
        lambda one: f"//{one.unit}/{_sign(one.number)}{format_decimal(one.number)}",
    ),
    "95C": _party("C", "//2!a"),
    "95P": _party("P", "//4!a2!a2!c[3!c]"),
    "95Q": _party("Q", "//4*35x"),
    "95R": _party("R", "/8c/34x"),
    "97A": _whole("//35x"),
    "97B": FieldFormat(
        "/[8c]/4!c/35x", lambda _scheme, _type, account: account, lambda account: None
    ),
    "97C": _whole("//4!c"),
    "98A": FieldFormat(
        "//8!n", _day, lambda day: None if isinstance(day, datetime) else f"//{_ymd(day)}"
    ),
    "98C": FieldFormat("//8!n6!n", _moment, lambda moment: f"//{_ymd(moment)}{moment:%H%M%S}"),
    "98E": FieldFormat("//8!n6!n[,3n][/[N]2!n[2!n]]", _moment, lambda moment: None),
}
