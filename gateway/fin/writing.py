"""Writes an MT message by its layout, and refuses any value that would not read back the same."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from gateway.fin.charset import MARKS, is_x
from gateway.fin.layouts import (
    ANY_QUALIFIER,
    LAYOUTS,
    FieldLayout,
    SequenceLayout,
    Values,
    max_text_length,
)
from gateway.fin.options import OPTIONS

T = TypeVar("T")


class UnwritableField(ValueError):
    """A value does not fit its field. The argument names the field."""


def message(message_type: str, sender_bic: str, receiver_bic: str, values: Values) -> str:
    """The whole message, in the form in which it is input to the SWIFT network."""
    text = text_of(LAYOUTS[message_type], values)
    if len(text) > max_text_length(message_type):
        raise UnwritableField("4")
    sender, receiver = _address(sender_bic, "A"), _address(receiver_bic, "X")
    return f"{{1:F01{sender}0000000000}}{{2:I{message_type}{receiver}N}}{{4:\r\n{text}-}}"


def text_of(part: FieldLayout | SequenceLayout, values: Values) -> str:
    return "".join(f"{field}\n" for field in _fields(part, values)).replace("\n", "\r\n")


def length_of(part: FieldLayout | SequenceLayout, values: Values, if_unwritable: int) -> int:
    try:
        return len(text_of(part, values))
    except UnwritableField:
        return if_unwritable


def paginate(items: Iterable[T], measure: Callable[[T], int], room: int) -> list[list[T]]:
    """Split items into pages of at most `room`. There is always one page, even if it is empty."""
    found: list[list[T]] = [[]]
    used = 0
    for item in items:
        if used + (length := measure(item)) > room and found[-1]:
            found.append([])
            used = 0
        found[-1].append(item)
        used += length
    return found


def _address(bic: str, terminal: str) -> str:
    return f"{bic[:8]}{terminal}{bic[8:] or 'XXX'}"


def _fields(part: FieldLayout | SequenceLayout, values: Values) -> Iterator[str]:
    if part.repeats:
        given = values.get(part.name) or []
    elif isinstance(part, FieldLayout):
        given = [values[part.name]] if values.get(part.name) else []
    else:
        given = [values] if part.is_required or any(map(values.get, _names(part))) else []
    if part.is_required and not given:
        raise UnwritableField(part.label)
    for one in given:
        if isinstance(part, FieldLayout):
            yield _field(part, one)
            continue
        yield from [f":16R:{part.label}"] * bool(part.label)
        for inner in part.parts:
            yield from _fields(inner, one)
        yield from [f":16S:{part.label}"] * bool(part.label)


def _names(sequence: SequenceLayout) -> Iterator[str]:
    return (part.name for part in sequence.parts)


def _field(field: FieldLayout, value: Any) -> str:
    qualifier, value = value if field.qualifier == ANY_QUALIFIER else (field.qualifier, value)
    for tag in field.tags:
        if (text := OPTIONS[tag].write(value)) is None:
            continue
        _first, *more = lines = text.split("\n")
        is_safe = is_x(text) and not any(line.startswith(MARKS) for line in more)
        try:
            if is_safe and all(line == line.rstrip() for line in lines):
                OPTIONS[tag].read(text)
                return f":{tag}::{qualifier}{text}" if qualifier else f":{tag}:{text}"
        except ValueError:
            pass
    raise UnwritableField(field.label)
