"""Bounds the memory used by XML, whose tree can take sixty times the size of the file.

A document is either measured before it is parsed, or streamed.
"""

from collections.abc import Iterator, Sequence
from typing import IO

from lxml import etree
from lxml.etree import _Element as Element

from core.refusals import Invalid
from gateway.files import limits

BLOCK = 65_536


def too_many_elements() -> Invalid:
    return Invalid("The file has too many XML elements. Split it.")


def require_few_nodes(text: bytes) -> None:
    tags, texts = text.count(b"<") - text.count(b"</"), text.count(b">") - text.count(b"><")
    tags = max(tags, text.count(b"</"))
    if tags + texts + 2 * text.count(b"=") > limits.MAX_NODES:  # An attribute is two nodes.
        raise too_many_elements()


def stream_elements(file: IO[bytes], tags: Sequence[str]) -> Iterator[Element]:
    """Stream the elements with these tags. Each is freed after use, with all that precedes it."""
    parser = etree.XMLPullParser(tag=tags, resolve_entities=False, encoding="utf-8")
    held = 0
    while block := file.read(BLOCK):
        if (held := held + len(block)) > limits.MAX_PIECE_BYTES:
            raise too_many_elements()
        parser.feed(block)
        for _event, element in parser.read_events():
            yield element
            element.clear()
            for one in (element, *element.iterancestors()):
                while one.getprevious() is not None and one.getparent() is not None:
                    del one.getparent()[0]
            held = 0
    parser.close()
