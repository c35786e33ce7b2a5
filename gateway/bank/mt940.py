"""Parses MT940 and MT942 bank statements, allowing for the ways in which banks vary them."""

import re
from calendar import monthrange
from collections.abc import Iterator
from datetime import date
from itertools import accumulate, pairwise
from typing import NamedTuple

from stdnum import iban

from cash.bank.statements import (
    OWNER,
    BankStatement,
    Entry,
    Payment,
    clean,
    invalid_date,
    read_amount,
    reference,
    references,
    running_number,
)
from core.refusals import Invalid

LINE_BREAK = r"\r*\n|\r|@@"
TAG = re.compile(r":(20|21|25P?|28[CD]?|34F|13D?|6[02][FM]?|61|6[45]|86|90[CD]|NS):")
END = re.compile(r"-(\}.*|\s*\x03?\s*|XXX)|\$\s*|\{[15S]:.*")
BALANCE = re.compile(r"([CD])([0-9]{6})([A-Z]{3})([0-9.,]+)")
# Field 61. The debit or credit mark may be followed by the currency's last letter.
LINE = re.compile(
    r"(?P<valued>[0-9]{6})(?P<booked>[0-9]{4})? *(?P<mark>[RE]?[CD])[A-Z]? *"
    r"(?P<amount>[0-9][0-9.,]*)(?:[A-Z].{0,3})?(?P<customer>.*?)(?://(?P<bank>.*))?"
)
IBAN = re.compile(r"[A-Z]{2}[0-9]{2}[A-Z0-9]{11,30}(?![A-Z0-9])")
# The places where a narrative gives the payer's account. An IBAN in the payer's free text could be
# anybody's.
PAYER_ACCOUNT = re.compile(
    rf"(?:^(?:SEPA [A-Z ]+IBAN:)?|/(?:IBAN|CNTP|ORDP)/+|\?3[18]) *({IBAN.pattern})"
)
CONTROL_TOTAL = re.compile(r"([0-9]{1,9})[A-Z]{3}([0-9.,]+)")
END_TO_END = re.compile(r"/EREF/([^/]+(?:/(?![A-Z]{2,4}/)[^/]+)*)|EREF\+(.+?)(?=[A-Z]{4}[+:]|$)")


class TaggedField(NamedTuple):
    tag: str
    line: int
    lines: list[str]

    @property
    def text(self) -> str:
        return self.lines[0].strip()

    def unreadable(self) -> Invalid:
        return Invalid(
            "Line {line}: the field :{tag}: cannot be read from “{text}”.",
            line=self.line,
            tag=self.tag,
            text=clean(self.text)[:65],
        )


def read(text: str) -> list[BankStatement]:
    messages = list(_messages(text))
    statements = [_statement(fields, place) for place, fields in enumerate(messages)]
    if statements and statements[-1].format == "mt942":
        _check_end(text, messages[-1], statements[-1])
    return statements


def _check_end(text: str, fields: list[TaggedField], notice: BankStatement) -> None:
    """Check that an MT942 is not truncated, since it has no closing balance to show that."""
    lines = re.split(LINE_BREAK, text.rstrip("\x1a"))[fields[-1].line - 1 :]
    is_ended = any(END.fullmatch(line) or line.endswith("-}") for line in lines)
    if is_ended or any(one.tag.startswith("90") for one in fields):
        return
    if lines[-1].strip():
        raise Invalid(
            "Line {line}: the notice ends in the middle of a field. It may be cut off.",
            line=fields[-1].line,
        )
    notice.is_complete = False


def _messages(text: str) -> Iterator[list[TaggedField]]:
    fields: list[TaggedField] = []
    is_ended = is_closed = False
    for number, whole in enumerate(re.split(LINE_BREAK, text), start=1):
        line = whole.rpartition("{4:")[2]
        if tag := TAG.match(line.lstrip("\x01\ufeff")):
            name = tag[1]
            if fields and (name == "20" or (is_closed and name[:2] in ("25", "28", "60"))):
                yield fields
                fields, is_closed = [], False
            fields.append(TaggedField(name, number, [tag.string[tag.end() :]]))
            is_ended, is_closed = False, is_closed or name[:2] in ("62", "90")
        elif END.fullmatch(whole):
            is_ended, is_closed = True, bool(fields)
        elif re.match(r":?6[12][FM]?:[CD]?[0-9]{6}", line.strip()):  # A field that lost its start.
            raise TaggedField(line.strip().lstrip(":")[:2], number, [line]).unreadable()
        elif fields and not is_ended:
            fields[-1].lines.append(line)
    if fields:
        yield fields


def _statement(fields: list[TaggedField], place: int) -> BankStatement:
    first = {one.tag[:2]: one for one in reversed(fields)}
    if "25" not in first:
        raise Invalid("Line {line}: the account, :25:, is missing.", line=fields[0].line)
    is_interim = "60" not in first and bool(first.keys() & {"34", "13", "90"})
    number, _slash, page = first["28"].text.partition("/") if "28" in first else ("", "", "")
    statement = BankStatement(
        "mt942" if is_interim else "mt940",
        clean(first["25"].text)[:100],
        names=[f"{number} {first['13'].text if '13' in first else ''}"],
        page=page.lstrip("0"),
        number=running_number(number),
        message=place,
        is_fragment=any(one.tag in ("60M", "62M") for one in fields),
    )
    currency = _interim_currency(first) if is_interim else _balances(fields, first, statement)
    for index, one in enumerate(fields):
        if one.tag == "61":
            told = _narrative(fields, index, only_first=is_interim)
            statement.entries.append(_entry(one, told, currency, statement.account))
    totals = (one for one in fields if one.tag.startswith("90"))
    statement.is_complete = all(_total_agrees(one, statement) for one in totals)
    return statement


def _total_agrees(field: TaggedField, statement: BankStatement) -> bool:
    """Whether a control total matches the entries. Only some banks count expected entries."""
    if not (found := CONTROL_TOTAL.fullmatch(field.text.removesuffix("-}").replace(" ", ""))):
        return False
    stated = int(found[1]), read_amount(found[2], field.line)
    every = [one for one in statement.entries if (one.amount_minor > 0) == (field.tag == "90C")]
    return any(
        stated == (len(entries), sum(abs(one.amount_minor) for one in entries))
        for entries in (every, [one for one in every if one.is_booked])
    )


def _interim_currency(first: dict[str, TaggedField]) -> str:
    source = first.get("34") or first.get("90") or first["13"]
    if not (currency := re.search("[A-Z]{3}", source.text)):
        raise Invalid("Line {line}: the currency, in :34F:, is missing.", line=source.line)
    return currency[0]


def _balances(
    fields: list[TaggedField], first: dict[str, TaggedField], statement: BankStatement
) -> str:
    if "62" not in first:
        raise Invalid(
            "Line {line}: the statement ends with no closing balance. It may be cut off.",
            line=fields[-1].line,
        )
    currency, size, statement.last_day = _balance(first["62"])
    statement.closing[currency], statement.is_final = size, first["62"].tag != "62M"
    if "60" in first:
        opened_in, size, statement.first_day = _balance(first["60"])
        if opened_in != currency:
            raise Invalid("Line {line}: the balances are in two currencies.", line=first["62"].line)
        statement.opening[currency] = size
    return currency


def _balance(field: TaggedField) -> tuple[str, int, date]:
    if not (found := BALANCE.fullmatch(field.text.removesuffix("-}").replace(" ", ""))):
        raise field.unreadable()
    size = read_amount(found[4], field.line)
    return found[3], size if found[1] == "C" else -size, _day(found[2], field.line)


def _day(text: str, line: int) -> date:
    year, month, day = 2000 + int(text[:2]), int(text[2:4]), int(text[4:])
    if not (1 <= month <= 12 and 1 <= day <= max(30, last := monthrange(year, month)[1])):
        raise invalid_date(text, line)
    return date(year, month, min(day, last))  # Banks that count 30/360 have a 30 February.


def _narrative(fields: list[TaggedField], index: int, *, only_first: bool) -> list[str]:
    """The :86: lines that directly follow an entry. Any others describe the whole statement."""
    lines: list[str] = []
    while (index := index + 1) < len(fields) and fields[index].tag in ("86", "NS"):
        if fields[index].tag == "86" and not (lines and only_first):
            lines += fields[index].lines
    return lines


def _words(lines: list[str]) -> list[str]:
    if re.match(r"[0-9]{3}\?[0-9]{2}", joined := "".join(lines)):
        # German subfields. The purpose runs on through 20 to 29 and 60 to 63.
        parts = re.findall(r"\?([0-9]{2})([^?]*)", joined)
        return [text if code[0] in "26" else f" {text} " for code, text in parts]
    return lines


def _entry(field: TaggedField, narrative: list[str], currency: str, own_account: str) -> Entry:
    if not (found := LINE.fullmatch(field.text)):
        raise field.unreadable()
    size, valued_on = read_amount(found["amount"], field.line), _day(found["valued"], field.line)
    booked_on = None
    if found["booked"]:
        # The entry date has no year, and may fall across New Year from the value date.
        years = (valued_on.year + step for step in (-1, 0, 1))
        days = (_day(f"{year % 100:02}{found['booked']}", field.line) for year in years)
        booked_on = min(days, key=lambda day: abs(day - valued_on))
    customer, details = found["customer"].strip(), " ".join(field.lines[1:]).strip()
    words = _words(narrative)
    quoted = _end_to_end(words)
    is_owners = quoted is None and not (_is_iban(customer) or customer.startswith("NONREF"))
    accounts = _payer_accounts(narrative, customer, details)
    accounts = {one for one in accounts if one not in own_account}
    payment = Payment(
        size,
        reference(customer if is_owners else quoted),
        (*words, *[f" {details}"] * bool(details)),
        accounts.pop() if len(accounts) == 1 else "",
        other_references=references({OWNER: customer} if is_owners else {}),
    )
    return Entry(
        currency,
        size if found["mark"] in ("C", "EC", "RD") else -size,
        booked_on,
        valued_on,
        is_booked=not found["mark"].startswith("E"),
        is_reversal=found["mark"].startswith("R"),
        bank_reference=reference(found["bank"]),
        payments=[payment],
    )


def _end_to_end(lines: list[str]) -> str | None:
    """The end-to-end reference, with a space at each line break, since it may end there."""
    if not (found := END_TO_END.search(joined := "".join(lines))):
        return None
    start, end = found.span(1 if found[1] else 2)
    cuts = [start, *(at for at in accumulate(map(len, lines)) if start < at < end), end]
    text = clean(" ".join(joined[a:b] for a, b in pairwise(cuts)))
    is_missing = text.replace(" ", "").upper().startswith(("NONREF", "NOTPROVIDED"))
    return "" if is_missing else text


def _payer_accounts(narrative: list[str], customer: str, details: str) -> set[str]:
    found = [customer, *PAYER_ACCOUNT.findall(details)]
    for joint in ("", " "):
        found += PAYER_ACCOUNT.findall(joint.join(narrative).partition("/REMI/")[0])
    return set(filter(_is_iban, found))


def _is_iban(text: str) -> bool:
    return bool(IBAN.fullmatch(text)) and iban.is_valid(text, check_country=False)
