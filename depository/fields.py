"""Request fields for standard codes (ISIN, IBAN, BIC) and for looking up stored objects."""

import re
import unicodedata
from collections.abc import Iterable
from datetime import date
from types import ModuleType
from typing import ClassVar, TypeVar, Unpack

from django.core.exceptions import ValidationError
from django.core.validators import validate_email
from django.db import models
from django.utils.translation import gettext_lazy as _
from django_stubs_ext import StrOrPromise
from stdnum import bic, cfi, iban, isin

from core import unit_of_work
from core.actors import CSD
from core.fields import Code, Field, FieldOptions, Text
from core.parameters import Parameter
from core.refusals import Invalid, Refusal, Unknown
from depository.models import Account, Participant, Product, Request

M = TypeVar("M", bound=models.Model)


class StandardCode(Field[str]):
    """A code that one of python-stdnum's modules can check."""

    standard: ModuleType

    def read(self, text: str) -> str:
        if not (text.isascii() and self.standard.is_valid(text)):
            raise Invalid(
                "“{text}” is not a valid {standard}: its form or its check digit is wrong.",
                text=text[:40],
                standard=type(self).__name__.upper(),
            )
        return self.standard.compact(text)


class Isin(StandardCode):
    standard = isin


class Iban(StandardCode):
    standard = iban


class Bic(StandardCode):
    standard = bic


class Cfi(StandardCode):
    standard = cfi


class Email(Text):
    def read(self, text: str) -> str:
        # Copying an address often brings along a direction mark or a zero-width space.
        address = "".join(one for one in text if unicodedata.category(one) != "Cf").strip()
        if not self._can_be_mailed(address):
            raise Invalid("“{text}” is not an e-mail address.", text=text[:40])
        return super().read(address)

    def load(self, text: str) -> str:
        return text

    @staticmethod
    def _can_be_mailed(address: str) -> bool:
        name, _at, domain = address.rpartition("@")
        try:
            validate_email(address)
            validate_email(f"{name}@{domain.encode('idna').decode()}")
        except (ValidationError, UnicodeError):
            return False
        return name.isascii() and address.isprintable()


class CurrencyList(Field[list[str]]):
    def read(self, text: str) -> list[str]:
        if not re.fullmatch(r"[A-Z]{3}( [A-Z]{3}){0,40}", text.upper()):
            raise Invalid("List three-letter currency codes, separated by spaces.")
        return text.upper().split()

    def write(self, value: list[str]) -> str:
        return " ".join(value)


CURRENCIES = Parameter(
    "settlement_currencies",
    CurrencyList(_("Currencies that the settlement bank handles")),
    "KZT USD EUR RUB CNY GBP CHF AED HKD JPY",
)


class Currency(Field[str]):
    def __init__(self, label: StrOrPromise = _("Currency"), **more: Unpack[FieldOptions]) -> None:
        super().__init__(label, **more)

    def read(self, text: str) -> str:
        if not re.fullmatch(r"[A-Z]{3}", currency := text.upper()):
            raise Invalid("“{text}” is not a three-letter currency code.", text=text[:40])
        if currency not in CURRENCIES.on(date.max):
            raise Unknown("{currency} is not a settlement currency (5.1.5).", currency=currency)
        return currency

    def load(self, text: str) -> str:
        return text


class LookupOptions(FieldOptions, total=False):
    own: bool


class Lookup(Field[M]):
    """Names a stored object. A column of them is found with one query."""

    model: type[M]
    # The field class that parses the key.
    key: ClassVar[type[Field[str]]] = Code
    key_column = "pk"

    def __init__(
        self, label: StrOrPromise, *, own: bool = False, **more: Unpack[FieldOptions]
    ) -> None:
        """`own` marks the field that says whose request this is."""
        super().__init__(label, **more)
        self.own = own

    def find(self, keys: list[str]) -> dict[str, M]:
        found = self.model._default_manager.filter(**{f"{self.key_column}__any": keys})
        return {self.write(instance): instance for instance in found}

    def clean(self, text: str) -> M:
        if isinstance(value := self.clean_all([text])[text], Refusal):
            raise value
        return value

    def read(self, text: str) -> M:
        return self.named([text])[text]

    def named(self, keys: Iterable[str]) -> dict[str, M]:
        """Like `find`, but each object is loaded once in a unit of work, and shared."""
        keys, seen = (
            set(keys),
            unit_of_work.cache_for(("named", self.model, getattr(self, "kind", ""))),
        )
        if missing := [key for key in keys if key not in seen]:
            seen.update(
                {key: unit_of_work.identity_map(one) for key, one in self.find(missing).items()}
            )
        return {key: unit_of_work.identity_map(seen[key]) for key in keys if key in seen}

    def clean_all(self, texts: Iterable[str]) -> dict[str, M | Refusal]:
        reader = self.key("")
        keys = (reader if self.required else reader.optional("")).clean_all(texts)
        wanted = [key for key in keys.values() if isinstance(key, str) and key]
        found = self.named(wanted)

        def resolve(key: str | Refusal) -> M | Refusal:
            if isinstance(key, Refusal):
                return key
            if key and key not in found:
                return Unknown("“{key}” is not on record. Check the code.", key=key)
            return found.get(key, self.default)

        return {text: resolve(key) for text, key in keys.items()}

    def write(self, value: M) -> str:
        return str(getattr(value, self.key_column))


class ParticipantField(Lookup[Participant]):
    model = Participant

    def __init__(
        self, label: StrOrPromise = _("Participant"), **more: Unpack[LookupOptions]
    ) -> None:
        super().__init__(label, **more)


class AccountField(Lookup[Account]):
    model = Account

    def find(self, keys: list[str]) -> dict[str, Account]:
        accounts = Account.objects.filter(pk__any=keys).prefetch_related("participant")
        return {account.code: account for account in accounts}


class ProductField(Lookup[Product]):
    model = Product
    key = Isin

    def __init__(self) -> None:
        super().__init__(_("Security (ISIN)"), column="isin")


class RequestField(Lookup[Request]):
    """Names a request of those kinds by its `key`."""

    model = Request
    key = Text
    key_column = "key"

    def __init__(self, label: StrOrPromise, *kinds: str, **more: Unpack[LookupOptions]) -> None:
        super().__init__(label, **more)
        self.kinds = kinds

    def find(self, keys: list[str]) -> dict[str, Request]:
        references = [*keys, *(key.partition("/")[2] for key in keys)]
        rows = Request.objects.filter(kind__in=self.kinds, reference__any=references)
        return {row.key: row for row in sorted(rows, key=lambda row: row.sender == CSD)}

    def shown(self, value: Request) -> object:
        return value.link


class NumberedLookup(Lookup[M]):
    """Names a row by its number, after a prefix."""

    prefix = ""

    def find(self, keys: list[str]) -> dict[str, M]:
        digits = [key.removeprefix(self.prefix) for key in keys]
        numbers = [int(one) for one in digits if one.isascii() and one.isdigit() and len(one) < 18]
        return {self.write(row): row for row in self.model._default_manager.filter(pk__in=numbers)}

    def write(self, value: M) -> str:
        return f"{self.prefix}{value.pk}"
