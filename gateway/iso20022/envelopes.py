"""Finds the ISO 20022 messages in a file, each with its application header, in any envelope."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from core.fields import sanitise_text
from core.refusals import Invalid
from gateway import xml
from gateway.files import limits
from gateway.xml import Element

INSTRUCTION, CANCELLATION, HEADER = "SctiesSttlmTxInstr", "SctiesTxCxlReq", "AppHdr"


class MxMessage(NamedTuple):
    line: int
    # For a header with no document, this is the header itself, which is then refused.
    body: Element
    header: Element | None

    @property
    def reference(self) -> str:
        paths = ("TxId", "AcctOwnrTxId/*/TxId", "BizMsgIdr")
        return sanitise_text(xml.text(self.body, *paths))


def messages_in(content: bytes) -> list[MxMessage]:
    root = xml.parse(content)
    if not (messages := _listed(_among([root]))):
        raise unsupported_message()
    counts = (
        xml.text(entry, "NbOfDocs")
        for entry in root.iter("MnfstData")
        if xml.text(entry, "DocTp").startswith("sese.")
    )
    if (listed := sum(int(count[:18]) for count in counts if count.isdecimal())) > len(messages):
        raise Invalid(
            "The file lists {listed} messages, and holds {found}.",
            field="NbOfDocs",
            listed=listed,
            found=len(messages),
        )
    return messages


def unsupported_message(name: str = "") -> Invalid:
    return Invalid("This is neither a sese.023 nor a sese.020 message.", field=sanitise_text(name))


def _listed(messages: Iterator[MxMessage]) -> list[MxMessage]:
    if len(found := list(islice(messages, limits.MAX_MESSAGES + 1))) > limits.MAX_MESSAGES:
        raise limits.too_many_rows(limits.MAX_MESSAGES)
    return found


def _children(element: Element) -> list[Element]:
    """The element's children, at most three per message: body, header and manifest line."""
    if len(element) > 3 * limits.MAX_MESSAGES + 100:
        raise limits.too_many_rows(limits.MAX_MESSAGES)
    return list(element)


def _among(siblings: list[Element]) -> Iterator[MxMessage]:
    if [one.tag for one in siblings] == ["Document", HEADER]:
        siblings = siblings[::-1]
    header = None
    for element in siblings:
        if element.tag == HEADER:
            if header is not None:
                yield MxMessage(header.sourceline, header, None)
            header = element
        elif found := _listed(_within(element)):
            yield from (one._replace(header=header) if one.header is None else one for one in found)
            header = None
    if header is not None:
        yield MxMessage(header.sourceline, header, None)


def _within(element: Element) -> Iterator[MxMessage]:
    if element.tag in (INSTRUCTION, CANCELLATION):
        yield MxMessage(element.sourceline, element, None)
    elif element.tag == "Document" and element.find(".//Document") is None:
        for body in _children(element) or [element]:
            yield MxMessage(body.sourceline, body, None)
    elif found := _listed(_among(_children(element))):
        yield from found
    elif element.tag == "Pyld":  # An unrecognised payload is refused, never skipped.
        yield MxMessage(element.sourceline, element, None)
