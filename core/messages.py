"""Messages that are stored as a template with values, and translated only when they are read.

As in gettext, a message's identifier is its English sentence. A stored identifier stays valid when
the code is reworded, because `wordings_file` maps it to today's sentence. See docs/russian.md.
"""

import json
import re
from dataclasses import dataclass
from datetime import date, datetime, time
from decimal import Decimal
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from django.conf import settings
from django.utils import translation
from django.utils.functional import Promise, cached_property
from django.utils.translation import trans_real
from django_stubs_ext import StrOrPromise

from core.clock import local
from core.money import Money, as_decimal

# Every sentence that may have been stored, with its successor, or None while it is in the code.
Wordings = dict[str, str | None]
RUSSIAN_MARKS = str.maketrans({",": "\N{NO-BREAK SPACE}", ".": ","})
# As in "{count} {count:row|rows}". A translation lists as many forms as its language has.
PLURAL_FORMS = re.compile(r"\{(\w+):([^{}]*\|[^{}]*)\}")
# A code reads as its own words, except for these.
ENGLISH_FOR_CODES = {
    "aix": "AIX",
    "gmsla 2010": "GMSLA 2010",
    "msla 2017": "MSLA 2017",
    "book building": "book-building",
    "buy in": "buy-in",
    "buy in advance": "buy-in advance",
    "buy in charge": "buy-in charge",
    "close out": "close-out",
    "knock on": "knock-on",
    "agents payment": "agent's payment",
    "challenges by": "deadline for challenges",
    "cut off": "cut-off",
    "foreign withdrawals by": "deadline for withdrawals in other currencies",
    "give ups by": "deadline for give-ups",
    "kzt withdrawals by": "deadline for withdrawals in tenge",
    "main cycle by": "latest start of the main cycle",
    "repo calls by": "deadline for repo margin calls",
    "repo cycle by": "latest start of the repo cycle",
    "repo orders by": "deadline for repo orders",
    "repo payments by": "deadline for repo margin payments",
    "technology from": "start of technology time",
    "transfers by": "deadline for transfers",
    "transfers from": "start of transfers",
    "withdrawals from": "start of withdrawals",
}


@dataclass(frozen=True)
class Message:
    template: str
    values: dict[str, Any]

    def __str__(self) -> str:
        text = translation.gettext(self.template) if self.template else ""
        text = PLURAL_FORMS.sub(self._plural_form, ENGLISH_FOR_CODES.get(text, text))
        shown = {name: format_value(value) for name, value in self.values.items()}
        return text.format(**shown).strip()

    def _plural_form(self, placeholder: re.Match[str]) -> str:
        count, forms = self.values[placeholder[1]], placeholder[2].split("|")
        if not isinstance(count, int):  # Such as "more than 1,000".
            return forms[-1]
        language = trans_real.translation(translation.get_language() or "en")
        return forms[min(vars(language)["plural"](count), len(forms) - 1)]

    def to_json(self) -> dict[str, Any]:
        return self._json

    @cached_property
    def _json(self) -> dict[str, Any]:
        values = {name: value_to_json(value) for name, value in self.values.items()}
        return {"template": self.template, "values": values}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Message":
        values = {name: value_from_json(value) for name, value in stored["values"].items()}
        return cls(read_wordings().get(stored["template"]) or stored["template"], values)


class CodeLabel(Message):
    """A status or a choice. People read its words, and files bear its code."""

    @property
    def code(self) -> str:
        return self.template.replace(" ", "_")


class DayKindLabel(CodeLabel):
    @property
    def code(self) -> str:
        return self.template.removesuffix(" day")


class NamedCode(CodeLabel):
    """A code that people read under a name of its own."""

    @property
    def code(self) -> str:
        return self.values["code"]


Translatable = StrOrPromise | Message


def wordings_file() -> Path:
    return Path(settings.LOCALE_PATHS[0]) / "stored_messages.json"


@cache
def read_wordings() -> Wordings:
    return json.loads(wordings_file().read_bytes())


def msg(template: str, /, **values: object) -> Message:
    return Message(template, values)


def as_lines(*parts: object) -> Message:
    """The parts that are not empty, each on a line of its own."""
    values = {f"line{number}": part for number, part in enumerate(parts) if part}
    return Message("\n".join(f"{{{name}}}" for name in values), values)


RULEBOOK_PARTS = {
    one.template: one
    for one in (msg("Agreement"), msg("Annex"), msg("Attachment"), msg("Rules"), msg("clause"))
}


@lru_cache(maxsize=512)
def label_for(code: str) -> CodeLabel:
    return CodeLabel(code.replace("_", " "), {})


def name_code(code: str, label: Translatable) -> NamedCode:
    return NamedCode("{label}", {"label": label, "code": code})


def format_value(value: object) -> str:
    """A value as people read it: numbers grouped, moments in Astana time."""
    match value:
        case None:
            return ""
        case bool():
            return translation.gettext("yes") if value else translation.gettext("no")
        case Money():
            return f"{value.currency}\N{NO-BREAK SPACE}{_grouped(as_decimal(value))}".strip()
        case int():
            return _grouped(Decimal(value))
        case Decimal():
            return _grouped(value.normalize())
        case datetime():
            return f"{format_value(local(value).date())} {local(value):%H:%M}"
        case time():
            return f"{value:%H:%M}"
        case date():
            return f"{value:%d.%m.%Y}" if _is_russian() else value.isoformat()
        case list():
            return ", ".join(map(format_value, value))
    return str(value)


def cite_rule(source: str) -> Message:
    """A place in a rulebook, such as "Attachment 2, Annex 1", with its words translated."""
    parts: list[object] = []
    for part in source.replace(" to ", "–").split(", "):
        name, _space, number = part.partition(" ")
        parts.append(
            msg("{name} {number}", name=RULEBOOK_PARTS[name], number=number)
            if name in RULEBOOK_PARTS
            else part
        )
    return msg("{values}", values=parts)


def _is_russian() -> bool:
    return translation.get_language() == "ru"


def _grouped(number: Decimal) -> str:
    text = f"{number:,f}"
    return text.translate(RUSSIAN_MARKS) if _is_russian() else text


def value_to_json(value: object) -> object:
    match value:
        case str() | Money() | int():
            return value
        case Message():
            return value.to_json()
        case Promise():
            return {"template": _english(value), "values": {}}
        case Decimal():
            return {"number": f"{value.normalize():f}"}
        case datetime():
            return {"moment": local(value).isoformat(timespec="minutes")}
        case date():
            return {"day": value.isoformat()}
        case list() if not all(isinstance(one, str) for one in value):
            return {"list": [value_to_json(one) for one in value]}
    return format_value(value)


def _english(lazy: Promise) -> str:
    """The text that was given to gettext_lazy."""
    return vars(lazy)["_args"][0]


def value_from_json(stored: Any) -> object:
    match stored:
        case {"template": _}:
            return Message.from_json(stored)
        case {"number": text}:
            return Decimal(text)
        case {"moment": text}:
            return datetime.fromisoformat(text)
        case {"day": text}:
            return date.fromisoformat(text)
        case {"list": items}:
            return [value_from_json(one) for one in items]
        case [minor, currency]:
            return Money(minor, currency)
    return stored
