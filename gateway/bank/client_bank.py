"""Parses bank statements in the 1C client-bank format, with the keys that Kazakh banks use."""

import re
from dataclasses import dataclass, field
from datetime import date

from cash.bank.statements import (
    BankStatement,
    Entry,
    Payment,
    clean,
    invalid_date,
    read_amount,
    references,
)
from core.money import KZT
from core.refusals import Invalid

MARK = "1cclientbankexchange"
DOS_ENCODING_MARKER = "Кодировка=DOS".encode("cp866")
ACCOUNT, DOCUMENT, END = "секциярасчсчет", "секциядокумент", "конецфайла"
ENDS = {ACCOUNT: "конецрасчсчет", DOCUMENT: "конецдокумента"}
PURPOSE = "назначениеплатежа"
# Prefixes of the format's keys. Any other line after a payment's purpose continues that purpose,
# even if it holds a “=”.
KEY = re.compile(
    r"(?:плательщик|получатель|назначениеплатежа|дата|сумма|номер|код|вид|валют|срок|статус|"
    r"очередность|показатель|квитанция|условие|оплатапо|дополн|период|тип)\S*"
)
CURRENCIES = {"398": KZT, "840": "USD", "978": "EUR", "643": "RUB", "156": "CNY", "RUR": "RUB"}


@dataclass
class Section:
    name: str
    line: int
    # The line number and value of each key, in lower case.
    values: dict[str, tuple[int, str]] = field(default_factory=dict)

    def find(self, *keys: str) -> tuple[int, str]:
        found = (self.values.get(key.lower(), (0, "")) for key in keys)
        return next((one for one in found if one[1].strip()), (self.line, ""))

    def text(self, *keys: str) -> str:
        return clean(self.find(*keys)[1])

    def account(self, *keys: str) -> str:
        return self.text(*keys).replace(" ", "").upper()[:100]

    def amount(self, *keys: str) -> int | None:
        line, text = self.find(*keys)
        return read_amount(text, line) if text else None

    def day(self, *keys: str) -> date | None:
        line, text = self.find(*keys)
        found = re.match(r"([0-9]{1,2})\.([0-9]{1,2})\.(20[0-9]{2})\b", text.strip())
        try:
            if found:
                return date(int(found[3]), int(found[2]), int(found[1]))
        except ValueError:
            pass
        if text:
            raise invalid_date(text, line)
        return None


def read(text: str) -> list[BankStatement]:
    header, *sections = _sections(text)
    statements: dict[str, BankStatement] = {}
    by_account: dict[str, list[Section]] = {}
    for one in sections:
        if one.name == ACCOUNT:
            account = one.account("РасчСчет", "ИИК") or header.account("РасчСчет", "ИИК")
            by_account.setdefault(account, []).append(one)
    documents = [one for one in sections if one.name == DOCUMENT and _amounts(one) != {0}]
    currencies = {}
    for account, days in (by_account or {header.account("РасчСчет", "ИИК"): []}).items():
        if not account:
            raise Invalid("Line {line}: the account is missing.", line=[*days, header][0].line)
        own = [one for one in documents if len(by_account) < 2 or account in _accounts(one)]
        currencies[account] = _currency([*days, *own, header])
        statements[account] = _statement(header, account, days, currencies[account])
    for one in documents:
        for account, is_credit in _sides(one, list(statements)):
            entry = _entry(one, currencies[account], is_credit, has_balances=bool(by_account))
            statements[account].entries.append(entry)
    return list(statements.values())


def _sections(text: str) -> list[Section]:
    sections = [current := Section("", 1)]
    key = ""
    for number, line in enumerate(lines := re.split(r"\r*\n|\r", text.rstrip()), start=1):
        name, equals, value = line.partition("=")
        name = name.strip().lower().replace("ё", "е")
        if name in (*ENDS, END) and current.name:
            raise Invalid("Line {line}: this section has no end.", line=current.line)
        if name in ENDS:
            sections.append(current := Section(name, number))
        elif name == ENDS.get(current.name):
            current = sections[0]
        elif name in ENDS.values():
            raise Invalid("Line {line}: this section has no start.", line=number)
        elif (
            key == PURPOSE
            and current.name
            and key in current.values
            and not (equals and KEY.fullmatch(name) and name not in current.values)
        ):
            current.values[key] = (number, f"{current.values[key][1]}\n{line}")
        elif equals:
            current.values.setdefault(key := name, (number, value))
    if lines[-1].strip(" \x1a").lower() != END:
        raise Invalid("Line {line}: КонецФайла is missing. It may be cut off.", line=len(lines))
    return sections


def _currency(sections: list[Section]) -> str:
    """The currency that the sections name, or tenge, which is the format's default."""
    found = ""
    for one in sections:
        line, text = one.find("Валюта", "КодВалюты")
        if currency := CURRENCIES.get(code := text.strip().upper(), code):
            if not re.fullmatch("[A-Z]{3}", currency) or found not in ("", currency):
                raise Invalid(
                    "Line {line}: “{text}” is not the account's currency.",
                    line=line,
                    text=clean(text)[:40],
                )
            found = currency
    return found or KZT


def _statement(header: Section, account: str, days: list[Section], currency: str) -> BankStatement:
    days = sorted(days, key=lambda one: one.day("ДатаНачала") or date.min) or [header]
    statement = BankStatement(
        "1c",
        account,
        first_day=days[0].day("ДатаНачала") or header.day("ДатаНачала"),
        last_day=days[-1].day("ДатаКонца", "ДатаНачала") or header.day("ДатаКонца"),
    )
    if (opening := days[0].amount("НачальныйОстаток")) is not None:
        statement.opening[currency] = opening
    if (closing := days[-1].amount("КонечныйОстаток")) is not None:
        statement.closing[currency], statement.is_final = closing, True
    return statement


def _accounts(document: Section) -> list[str]:
    return [
        document.account(f"{side}ИИК", f"{side}Счет", f"{side}РасчСчет")
        for side in ("Плательщик", "Получатель")
    ]


def _sides(document: Section, accounts: list[str]) -> list[tuple[str, bool]]:
    """The statement's accounts that a payment document moves, each with whether it is credited."""
    payer, payee = _accounts(document)
    sides = [(one, is_in) for one, is_in in ((payer, False), (payee, True)) if one in accounts]
    said = [
        is_in
        for key, is_in in (("СуммаРасход", False), ("СуммаПриход", True))
        if document.amount(key)
    ]
    if len(said) == 1 and len(accounts) == 1 and not (payee if said[0] else payer):
        return [(accounts[0], said[0])]
    if len(said) == 1:  # A transfer between the file's own accounts comes once for each.
        sides = [side for side in sides if side[1] == said[0]]
    if not sides or len(said) > 1:
        raise Invalid(
            "Line {line}: it is not clear whether this is paid to the account or from it.",
            line=document.line,
        )
    return sides


def _amounts(document: Section) -> set[int]:
    """The amounts that a payment document states. A revaluation has an amount of zero."""
    stated = map(document.amount, ("СуммаПриход", "СуммаРасход", "Сумма"))
    return {size for size in stated if size is not None}


def _entry(document: Section, currency: str, is_credit: bool, *, has_balances: bool) -> Entry:
    stated = _amounts(document) - {0}
    if len(stated) != 1 or (size := stated.pop()) < 0:
        raise Invalid("Line {line}: it needs one amount, above zero.", line=document.line)
    done_on = document.day("ДатаОперации", "ДатаПоступило" if is_credit else "ДатаСписано")
    side, (payer, payee) = "Плательщик" if is_credit else "Получатель", _accounts(document)
    numbered = [document.find(f"НазначениеПлатежа{number}")[1] for number in range(1, 7)]
    lines = document.find("НазначениеПлатежа")[1].splitlines() or list(filter(None, numbered))
    name = document.text(f"{side}Наименование", f"{side}1", side)
    number = references({"number": document.text("НомерДокумента", "Номер")})
    return Entry(
        currency,
        size if is_credit else -size,
        done_on,
        document.day("ДатаВалютирования", "ДатаДокумента", "Дата"),
        # Orders that are yet to go to the bank are written in the same format.
        is_booked=bool(done_on) or has_balances,
        is_reversal=False,
        bank_reference="",
        payments=[Payment(size, "", tuple(lines), payer if is_credit else payee, name, number)],
    )
