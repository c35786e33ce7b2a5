"""Reads an ISO 20022 message while tracking its elements, so that unread ones can be refused."""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from datetime import date, datetime

from core.clock import day_of
from core.refusals import Invalid, primary_refusal
from gateway.messaging.inbound import unsupported_term
from gateway.xml import Element

DECIMAL = re.compile(r"\+?(?=\.?[0-9])([0-9]{0,30})(?:\.([0-9]{0,30}))?")
DAY = re.compile(r"(\d{4}-\d\d-\d\d)(T\d\d:\d\d.*|Z|[+-]\d\d:\d\d|)")
BOOLEANS = {"1": "true", "0": "false"}
MOST_NAMED = 10


class ElementReader:
    def __init__(self, body: Element) -> None:
        self.body = body
        self.known: set[Element] = set()

    def has(self, path: str) -> bool:
        return self.body.find(path) is not None

    def text(self, path: str) -> str:
        found = self.body.findall(path)
        if len(found) > 1:
            raise Invalid("It is given more than once.", field=path)
        if not found or len(found[0]):
            return ""
        self.known.add(found[0])
        return (found[0].text or "").strip()

    def one_of(self, *paths: str) -> str:
        """The path of the alternative that is given. A second one stays unread."""
        return next(filter(self.has, paths), paths[0])

    def number(self, path: str) -> str:
        """Read an XML decimal, where 1.000 is one, and rewrite it in an unambiguous form."""
        if not self.has(path):
            return ""
        if not (parts := DECIMAL.fullmatch(text := self.text(path))):
            raise Invalid(
                "“{text}” is not a number. Write it like 1234.56.", field=path, text=text[:40]
            )
        whole, decimals = int(parts[1] or 0), (parts[2] or "").rstrip("0")
        return f"{whole}.{decimals}{'0' * (len(decimals) == 3)}" if decimals else str(whole)

    def day(self, choice: str) -> str:
        """Read a date, or a date and time, as a date.

        A time with an offset is converted to Astana's.
        """
        if not (text := self.text(path := self.one_of(f"{choice}/Dt", f"{choice}/DtTm"))):
            return ""
        with suppress(ValueError, OverflowError):
            if (parts := DAY.fullmatch(text)) and parts[2].startswith("T"):
                moment = datetime.fromisoformat(text)
                return str(day_of(moment) if moment.tzinfo else moment.date())
            if parts:
                return str(date.fromisoformat(parts[1]))
        raise Invalid(
            "“{text}” is not a date. Write it like 2026-12-31.", field=path, text=text[:40]
        )

    def ignore(self, paths: Collection[str], under: str = ".") -> None:
        for path in paths:
            self.known.update(self.body.findall(f"{under}/{path}"))

    def allow(self, values: Mapping[str, str]) -> None:
        """Accept each of these paths, but only if it has the given value."""
        for path, value in values.items():
            for element in self.body.findall(path):
                text = (element.text or "").strip()
                if value in (text, BOOLEANS.get(text)):
                    self.known.add(element)

    def require_all_read(self) -> None:
        if unread := list(dict.fromkeys(self._unread(self.body, "")))[:MOST_NAMED]:
            raise primary_refusal(unsupported_term(path) for path in unread)

    def _unread(self, parent: Element, above: str) -> Iterator[str]:
        """The paths of the outermost elements that have content and were not read at all."""
        for element in parent:
            if element in self.known:
                continue
            if not self.known.isdisjoint(element.iter()):
                yield from self._unread(element, f"{above}{element.tag}/")
            elif any(one.attrib or (one.text or "").strip() for one in element.iter()):
                yield above + element.tag
