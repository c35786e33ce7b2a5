"""Splits a file into MT messages and parses each by its layout.

A fault affects only its message.
"""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

from gateway.fin.layouts import (
    ANY_QUALIFIER,
    INSTRUCTION,
    LAYOUTS,
    FieldLayout,
    LayoutPart,
    SequenceLayout,
    Values,
    max_text_length,
)
from gateway.fin.options import OPTIONS

MAX_DEPTH = 8

# What may separate messages: the dollar of the RJE format, and DOS-PCC's control characters.
GAP = re.compile(r"[\s$\x01\x03\x1a\ufeff]*+")
SUBBLOCKS = r"(?:\{[^{}\n]*+\})*+"
# The network's acknowledgement, which an interface may put before the message itself.
ACK = rf"\{{1:F21[^{{}}]*+\}}\{{4:(?P<ack>{SUBBLOCKS})\}}\s*+"
HEAD = re.compile(
    rf"(?:{ACK})?(?:\{{1:(?P<basic>[^{{}}\n]*+)\}}\s*+)?(?:\{{2:(?P<application>[^{{}}\n]*+)\}}\s*+)?"
    rf"(?:\{{3:{SUBBLOCKS}\}}\s*+)?(?P<opening>\{{4:)?\s*+"
)
NEXT = r"(?=\{[1-4]:)|(?<=[\n}])(?=\$)"
ENDS = re.compile(rf"(?P<closing>\n[ \t]*+-\}}(?:\s*+\{{[5S]:{SUBBLOCKS}\}}?)*+)|{NEXT}|\Z")
BARE_ENDS = re.compile(rf"\n-(?=[\s$]*+(?::|\{{|\Z))|\n(?=:16R:GENL|:20:|\$)|{NEXT}|\Z")
APPLICATION = re.compile(r"I(\d{3})(\w{12})\w{0,5}|O(\d{3})\w{10}(\w{12})\w{0,21}", re.ASCII)
TAG = re.compile(r"([0-9]{2}[A-Z]?):(?::([A-Z0-9]{4})(?=/))?(.*)", re.DOTALL)
OWN_REFERENCE = re.compile(r"^:20(?:C::SEME//|:)(.{1,100})", re.MULTILINE)
FIN_MARKERS = re.compile(rb"\{1:F[02]1|\{4:|^\W{0,3}:(?:16R|20):", re.MULTILINE)


class MalformedMessage(Exception):
    def __init__(self, template: str, /, *, line: int, field: str = "", **values: object) -> None:
        super().__init__(template.format(**values))
        self.template, self.line, self.field, self.values = template, line, field, values


class UnknownField(NamedTuple):
    """A well-formed field that the layout does not list."""

    line: int
    sequence: str
    tag: str
    qualifier: str
    text: str


class MtMessage(NamedTuple):
    line: int
    # The three digits of the MT. Empty for an instruction that came with no header.
    type: str
    sender_bic: str
    receiver_bic: str
    # Whether it has the trailer TNG.
    is_training: bool
    # These two are filled in even for most malformed messages.
    reference: str
    cancels: bool
    values: Values
    others: list[UnknownField]
    fault: MalformedMessage | None = None


def is_fin(start: bytes) -> bool:
    return bool(FIN_MARKERS.search(start.replace(b"\0", b"")))


def messages_in(text: str) -> Iterator[MtMessage]:
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    place, line, counted = 0, 1, 0
    while (place := _at(GAP, text, place).end()) < len(text):
        line, counted = line + text.count("\n", counted, place), place
        head = _at(HEAD, text, place)
        # Search from past the first character, so that the loop always advances.
        end = (ENDS if head["opening"] else BARE_ENDS).search(
            text, max(head.end() - 1, place + 1)
        ) or _at(GAP, text, len(text))
        yield _message(
            head, text[head.end() : end.start()], end.groupdict().get("closing") or "", line
        )
        place = max(end.end(), head.end())


def _at(pattern: re.Pattern[str], text: str, place: int) -> re.Match[str]:
    """Match a pattern that can be empty, and so always matches."""
    if not (found := pattern.match(text, place)):
        raise AssertionError(pattern)
    return found


def _message(head: re.Match[str], body: str, closing: str, line: int) -> MtMessage:
    named = OWN_REFERENCE.search(body)
    application = APPLICATION.fullmatch(head["application"] or "")
    message_type = application[1] or application[3] if application else _type_of(body)
    # Block 1 names the sender in an input message, and the receiver in an output message.
    sender = receiver = (head["basic"] or "")[3:15]
    if application and application[4]:
        sender = application[4]
    else:
        receiver = application[2] if application else ""
    known = (
        line,
        message_type,
        sender[:8] + sender[9:],
        receiver[:8] + receiver[9:],
        "{TNG:" in closing,
        named[1].strip() if named else "",
        "\n:23G:CANC" in body,
    )
    try:
        if head["application"] is not None and not application:
            raise MalformedMessage("Block 2 is malformed.", line=line)
        _require_whole(head, body, bool(closing), message_type, line)
        layout = LAYOUTS.get(message_type, INSTRUCTION)
        return MtMessage(*known, *read(layout, body, line + head[0].count("\n")))
    except MalformedMessage as fault:
        return MtMessage(*known, {}, [], fault.with_traceback(None))


def _type_of(body: str) -> str:
    return "920" if body.startswith(":20:") else "549" if "\n:13A::REQU" in body else ""


def _require_whole(
    head: re.Match[str], body: str, is_closed: bool, message_type: str, line: int
) -> None:
    if "{451:1}" in (head["ack"] or ""):
        raise MalformedMessage("The network has refused this message.", line=line)
    if message_type and message_type not in LAYOUTS:
        raise MalformedMessage("An MT{type} is not taken here.", line=line, type=message_type)
    if not body.startswith(":"):
        raise MalformedMessage("No message's text starts here.", line=line + head[0].count("\n"))
    if len(body) + body.count("\n") > (limit := max_text_length(message_type)):
        raise MalformedMessage(
            "The message has more than {limit} characters.", line=line, limit=limit
        )
    if head["opening"] and not is_closed:
        last_line = line + (head[0] + body.rstrip()).count("\n")
        raise MalformedMessage("The message is cut off before its end mark.", line=last_line)


def read(layout: SequenceLayout, body: str, line: int = 1) -> tuple[Values, list[UnknownField]]:
    message: Values = {}
    sequence, values, seen = layout, message, set[LayoutPart]()
    outer: list[tuple[SequenceLayout, Values, set[LayoutPart]]] = []
    others = []
    for text in body[1:].split("\n:"):
        tag, qualifier, content, value, length = _field(text)
        if tag == "16R":
            outer.append((sequence, values, seen))
            if len(outer) > MAX_DEPTH:
                raise MalformedMessage(
                    "Sequences nest more than {limit} deep.", line=line, limit=MAX_DEPTH
                )
            sequence = sequence.sequences.get(content) or _unknown_sequence(content, line)
            if sequence.repeats:
                values.setdefault(sequence.name, []).append(values := {})
            elif sequence in seen:
                raise _duplicate_error(sequence.label, line)
            seen.add(sequence)
            seen = set()
        elif tag == "16S":
            if not outer or content != sequence.label:
                raise MalformedMessage(
                    "It closes {name}, which is not open.", line=line, name=content
                )
            if not sequence.required <= seen:
                raise _missing_part_error(sequence, seen, line)
            sequence, values, seen = outer.pop()
        elif slot := sequence.fields.get((tag, qualifier)):
            _put(slot, values, seen, _checked(tag, qualifier, value, line), line)
        elif qualifier and (slot := sequence.fields.get((tag, ANY_QUALIFIER))):
            _put(slot, values, seen, (qualifier, _checked(tag, qualifier, value, line)), line)
        elif not tag:
            raise MalformedMessage("A field must start with its tag, such as :20C:.", line=line)
        elif not outer and layout.sequences:
            raise MalformedMessage(
                "This field stands outside every sequence.", line=line, field=tag
            )
        else:
            others.append(UnknownField(line, sequence.label, tag, qualifier, content))
        line += length
    if outer:
        raise MalformedMessage("{name} is never closed.", line=line - 1, name=sequence.label)
    if not layout.required <= seen:
        raise _missing_part_error(layout, seen, line - 1)
    return message, others


@lru_cache(maxsize=4096)
def _field(text: str) -> tuple[str, str, str, Any, int]:
    """Parse a field into tag, qualifier, content, value and line count. Cached, as most recur."""
    length = text.count("\n") + 1
    tidy = "\n".join(filter(None, map(str.rstrip, text.split("\n"))))
    if not (found := TAG.fullmatch(tidy)):
        return "", "", "", None, length
    tag, qualifier, content = found.groups("")
    try:
        value = OPTIONS[tag].read(content) if tag in OPTIONS else None
    except ValueError:
        value = None
    return tag, qualifier, content, value, length


def _checked(tag: str, qualifier: str, value: Any, line: int) -> Any:
    if value is None:
        raise MalformedMessage(
            "It is not a valid value of the format {format}.",
            line=line,
            field=f"{tag}::{qualifier}".rstrip(":"),
            format=OPTIONS[tag].notation,
        )
    return value


def _put(slot: FieldLayout, values: Values, seen: set[LayoutPart], value: Any, line: int) -> None:
    if slot.repeats:
        values.setdefault(slot.name, []).append(value)
    elif slot in seen:
        raise _duplicate_error(slot.label, line)
    else:
        values[slot.name] = value
    seen.add(slot)


def _unknown_sequence(label: str, line: int) -> SequenceLayout:
    if not re.fullmatch("[A-Z0-9]{1,16}", label):
        raise MalformedMessage(
            "It is not a valid value of the format {format}.", line=line, field="16R", format="16c"
        )
    return SequenceLayout("?", label)


def _duplicate_error(label: str, line: int) -> MalformedMessage:
    return MalformedMessage("It is given more than once.", line=line, field=label)


def _missing_part_error(
    sequence: SequenceLayout, seen: set[LayoutPart], line: int
) -> MalformedMessage:
    first = next(one for one in sequence.parts if one.is_required and one not in seen)
    return MalformedMessage("A value is required.", line=line, field=first.label)
