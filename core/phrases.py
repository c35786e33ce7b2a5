"""Sentences that are put into the reader's language only when they are read."""

from dataclasses import dataclass
from datetime import date, datetime, time
from decimal import Decimal
from functools import lru_cache
from typing import Any

from django.utils import translation
from django.utils.functional import Promise, cached_property
from django_stubs_ext import StrOrPromise

from core.clock import local
from core.money import Money, from_minor

RUSSIAN_MARKS = str.maketrans({",": "\N{NO-BREAK SPACE}", ".": ","})


@dataclass(frozen=True)
class Phrase:
    template: str
    values: dict[str, Any]

    def __str__(self) -> str:
        shown = {name: show(value) for name, value in self.values.items()}
        return translation.gettext(self.template).format(**shown).strip() if self.template else ""

    def to_json(self) -> dict[str, Any]:
        return self._json

    @cached_property
    def _json(self) -> dict[str, Any]:
        values = {name: _value_to_json(value) for name, value in self.values.items()}
        return {"template": self.template, "values": values}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Phrase":
        values = {name: _value_from_json(value) for name, value in stored["values"].items()}
        return cls(stored["template"], values)


class Word(Phrase):
    """A status or a choice. People read its words, and files bear its code."""

    @property
    def code(self) -> str:
        return self.template.replace(" ", "_")


Words = StrOrPromise | Phrase


def say(template: str, /, **values: object) -> Phrase:
    return Phrase(template, values)


@lru_cache(maxsize=512)
def word(code: str) -> Word:
    return Word(code.replace("_", " "), {})


def show(value: object) -> str:
    """A value as people read it: numbers grouped, moments in Astana time."""
    match value:
        case None:
            return ""
        case bool():
            return translation.gettext("yes") if value else translation.gettext("no")
        case Money(minor, currency):
            return f"{currency}\N{NO-BREAK SPACE}{_grouped(from_minor(minor))}".strip()
        case int():
            return _grouped(Decimal(value))
        case Decimal():
            return _grouped(value.normalize())
        case datetime():
            return f"{local(value):%Y-%m-%d %H:%M}"
        case time():
            return f"{value:%H:%M}"
        case date():
            return value.isoformat()
        case list():
            return ", ".join(map(show, value))
    return str(value)


def _grouped(number: Decimal) -> str:
    text = f"{number:,f}"
    return text.translate(RUSSIAN_MARKS) if translation.get_language() == "ru" else text


def _value_to_json(value: object) -> object:
    match value:
        case str() | Money() | int():
            return value
        case Phrase():
            return value.to_json()
        case Promise():
            return {"template": _english(value), "values": {}}
        case Decimal():
            return f"{value.normalize():,f}"
        case list() if not all(isinstance(one, str) for one in value):
            with translation.override("en"):  # It is slow, and only this needs it.
                return show(value)
    return show(value)


def _english(lazy: Promise) -> str:
    """The text that was given to gettext_lazy."""
    return vars(lazy)["_args"][0]


def _value_from_json(stored: Any) -> object:
    if isinstance(stored, dict):
        return Phrase.from_json(stored)
    return Money(*stored) if isinstance(stored, list) else stored
