"""The fields of a request. One declaration serves its form, its file and the API."""

import copy
import re
from collections.abc import Collection, Iterable
from datetime import date, datetime, time
from decimal import Decimal
from typing import Any, Generic, Self, TypedDict, TypeVar, Unpack, overload

from django_stubs_ext import StrOrPromise

from core import parsing
from core.clock import local
from core.messages import DayKindLabel, format_value, label_for
from core.money import (
    MAX_AMOUNT_MINOR,
    MAX_PRICE,
    MAX_QUANTITY,
    Money,
    from_minor,
    is_payable,
    stated_minor,
)
from core.refusals import Invalid, Refusal

T = TypeVar("T")
UNPRINTABLE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f\ud800-\udfff\ufffe\uffff]")
OTHER_SPACE = re.compile(r"[\t\r\n\xa0]")
# The only printed numbers that a file may not have: 250,000 in English, or 20,505 in Russian.
COMMA_NUMBER = re.compile(r"([^0-9.,]*)([1-9][0-9]{0,2},[0-9]{3})([^0-9.,]*)")


def without_ambiguity(text: str) -> str:
    """Respell a number that is typed exactly as the site prints it in the reader's language."""
    if parts := COMMA_NUMBER.fullmatch(text):
        before, printed, after = parts.groups()
        for plain in (printed.replace(",", ""), printed.replace(",", ".")):
            if format_value(Decimal(plain)) == printed:
                return f"{before}{plain}{after}"
    return text


def sanitise_text(text: str) -> str:
    """Text that no field has read, made safe to store and to quote back."""
    return UNPRINTABLE.sub("\N{REPLACEMENT CHARACTER}", OTHER_SPACE.sub(" ", text[:100]))


class FieldOptions(TypedDict, total=False):
    column: str
    hint: StrOrPromise


class Field(Generic[T]):
    """Reads text into a value, and writes it back in one canonical spelling."""

    def __init__(self, label: StrOrPromise, *, column: str = "", hint: StrOrPromise = "") -> None:
        self.label, self.column, self.hint = label, column, hint
        self.name = column
        self.required = True
        self.required_on_form = True
        self.is_input, self.is_progress = True, False
        self.default: Any = None

    def __set_name__(self, owner: type | None, name: str) -> None:
        self.name = name
        self.column = self.column or name.removesuffix("_minor")

    def __get__(self, instance: object, owner: type) -> T:
        # An instance keeps its values in its own __dict__, which Python looks at first.
        if not self.is_input and (record := getattr(instance, "record", None)):
            return getattr(record, self.name, self.default)
        return self.default

    @overload
    def optional(self) -> "Field[T | None]": ...
    @overload
    def optional(self, default: T) -> "Field[T]": ...
    def optional(self, default: T | None = None) -> "Field[Any]":
        return self._varied(required=False, required_on_form=False, default=default)

    def asked(self, default: T) -> "Field[T]":
        """Required on the web form, but optional in a file, whose public columns are fixed."""
        return self._varied(required=False, default=default)

    @overload
    def computed(self) -> "Field[T | None]": ...
    @overload
    def computed(self, default: T) -> "Field[T]": ...
    def computed(self, default: T | None = None) -> "Field[Any]":
        """A calculated value that nobody sends.

        It is read from the request's record, if there is one.
        """
        return self._varied(is_input=False, default=default)

    def progress(self) -> Self:
        """Mark a field that only records who has acted, so changing it voids no
        pending signature.
        """
        return self._varied(is_progress=True)

    def _varied(self, **changes: object) -> Self:
        varied = copy.copy(self)
        vars(varied).update(changes)
        return varied

    def read(self, text: str) -> T:
        raise NotImplementedError

    def write(self, value: T) -> str:
        return str(value)

    def load(self, text: str) -> T:
        """Read back what `write` stored."""
        return self.read(text)

    def shown(self, value: T) -> object:
        return value

    def from_form(self, text: str) -> str:
        """Turn what was typed into a web form into the text that a file would have."""
        return text

    def clean_all(self, texts: Iterable[str]) -> dict[str, T | Refusal]:
        """Read a whole column, each distinct text once."""
        values: dict[str, T | Refusal] = {}
        for text in set(texts):
            try:
                values[text] = self.clean(text)
            except Refusal as refusal:
                values[text] = refusal
        return values

    def clean(self, text: str) -> T:
        if UNPRINTABLE.search(text):
            raise Invalid("This contains a control character. Type it again as plain text.")
        if text := text.strip():
            return self.read(text)
        if self.required:
            raise Invalid("A value is required.")
        return self.default


class Text(Field[str]):
    max_length = 200

    def read(self, text: str) -> str:
        return self._limited(OTHER_SPACE.sub(" ", text))

    def _limited(self, text: str) -> str:
        if len(text) > self.max_length:
            raise Invalid("Use at most {limit} characters.", limit=self.max_length)
        return text


class LongText(Text):
    max_length = 5000

    def read(self, text: str) -> str:
        return self._limited(text.replace("\r\n", "\n"))


class Reference(Text):
    max_length = 64


class Code(Field[str]):
    PATTERN = re.compile(r"\w[\w.-]{0,34}")

    def read(self, text: str) -> str:
        if not self.PATTERN.fullmatch(code := text.upper()):
            raise Invalid("Use up to 35 letters, digits, dots and dashes, with no spaces.")
        return code


class Choice(Field[str]):
    def __init__(
        self, label: StrOrPromise, options: Collection[str], **more: Unpack[FieldOptions]
    ) -> None:
        super().__init__(label, **more)
        self.options = options

    def read(self, text: str) -> str:
        chosen = re.sub(r"[\s-]+", "_", text.lower())
        if chosen not in self.options:
            raise Invalid(
                "“{text}” is not one of: {options}.", text=text[:40], options=list(self.options)
            )
        return chosen

    def shown(self, value: str) -> object:
        return label_for(value)


class DayKind(Choice):
    """A day is closed in another sense than an account is, and Russian has other words for it."""

    def shown(self, value: str) -> object:
        return DayKindLabel(f"{value} day", {})


class MessageStandard(Choice):
    """Its options are names such as `mt535`, which are written in capitals in any language."""

    def shown(self, value: str) -> object:
        return value.upper().replace("ISO", "ISO ") if value[-1].isdigit() else label_for(value)


class Choices(Field[list[str]]):
    """Any of the options, separated by spaces."""

    def __init__(
        self, label: StrOrPromise, options: Collection[str], **more: Unpack[FieldOptions]
    ) -> None:
        super().__init__(label, **more)
        self.options = options

    def read(self, text: str) -> list[str]:
        one = Choice(self.label, self.options)
        return sorted({one.read(part) for part in re.findall(r"[^\s,;]+", text)})

    def write(self, value: list[str]) -> str:
        return " ".join(value)

    def shown(self, value: list[str]) -> object:
        return [label_for(option) for option in value]


class Flag(Field[bool]):
    YES = ("yes", "true", "1", "on", "да", "истина", "иә", "ақиқат")
    NO = ("no", "false", "0", "off", "нет", "ложь", "жоқ", "жалған")
    SPELLINGS = dict.fromkeys(YES, True) | dict.fromkeys(NO, False)

    def read(self, text: str) -> bool:
        if text.lower() not in self.SPELLINGS:
            raise Invalid("Write yes or no.")
        return self.SPELLINGS[text.lower()]

    def write(self, value: bool) -> str:
        return "yes" if value else "no"


class Number(Field[T]):
    places: int
    maximum: int
    # Money may be written with its currency's sign.
    is_money = False

    def __init__(
        self,
        label: StrOrPromise,
        *,
        zero: bool = False,
        signed: bool = False,
        currency: str = "",
        **more: Unpack[FieldOptions],
    ) -> None:
        """`currency` is for money that is not in the currency of its request."""
        super().__init__(label, **more)
        self.currency = currency
        self.zero, self.signed = zero or signed, signed

    def from_form(self, text: str) -> str:
        return without_ambiguity(text)

    def read_decimal(self, text: str) -> Decimal:
        if text.endswith("%"):
            raise Invalid(
                "“{text}” is a percentage, but this field takes a plain number.", text=text[:40]
            )
        # 20.505 is an ordinary price, but a quantity of 1.000 may well mean a thousand.
        number = parsing.parse_number(text, "." if self.places >= 3 and "." in text else "")
        if number < 0 and not self.signed:
            raise Invalid("{number} is negative.", number=number)
        if number == 0 and not self.zero:
            raise Invalid("Enter a number above zero.")
        if abs(number) > self.maximum:
            raise Invalid("{text} is above the limit of {limit}.", text=text, limit=self.maximum)
        if 10**self.places % number.as_integer_ratio()[1]:
            if not self.places:
                raise Invalid("{text} is not a whole number.", text=text)
            raise Invalid("{text} has more than {places} decimals.", text=text, places=self.places)
        return number


class Quantity(Number[int]):
    places, maximum = 0, MAX_QUANTITY

    def read(self, text: str) -> int:
        if len(text) < 12 and text.isascii() and text.isdigit() and text[0] != "0":
            return int(text)  # Nearly every row of a large file.
        return int(self.read_decimal(text))

    def load(self, text: str) -> int:
        return int(text)


class Amount(Number[int]):
    """Money, held as minor units."""

    places, maximum = 2, MAX_AMOUNT_MINOR // 100
    is_money = True

    def read(self, text: str) -> int:
        return stated_minor(self.read_decimal(text))

    def write(self, value: int) -> str:
        return str(from_minor(value))

    def load(self, text: str) -> int:
        return stated_minor(Decimal(text))

    def shown(self, value: int) -> object:
        return Money(value)


def require_payable(money: Money, column: str) -> None:
    if not is_payable(money):
        raise Invalid("{currency} has no decimals.", field=column, currency=money.currency)


class Price(Number[Decimal]):
    places, maximum = 6, MAX_PRICE
    is_money = True

    def read(self, text: str) -> Decimal:
        return self.read_decimal(text)

    def write(self, value: Decimal) -> str:
        return f"{value.normalize():f}"

    def load(self, text: str) -> Decimal:
        return Decimal(text)


class Percent(Price):
    maximum = 1000
    is_money = False

    def read(self, text: str) -> Decimal:
        return super().read(text.removesuffix("%").strip())


class Date(Field[date]):
    def read(self, text: str) -> date:
        return parsing.parse_datetime(text).date()

    def load(self, text: str) -> date:
        return date.fromisoformat(text)


class DueDate(Date):
    """A day on which something is to happen. It moves on if staff close that date."""


class DateTime(Field[datetime]):
    def read(self, text: str) -> datetime:
        return parsing.parse_datetime(text)

    def write(self, value: datetime) -> str:
        return local(value).isoformat()


class TimeOfDay(Field[time]):
    def read(self, text: str) -> time:
        try:
            return parsing.parse_time(text).replace(tzinfo=None)
        except ValueError:
            raise Invalid("“{text}” is not a time. Write it like 17:30.", text=text[:40]) from None


def labels_of(fields: Iterable[Field[Any]]) -> dict[str, StrOrPromise]:
    return {field.column: field.label for field in fields}
