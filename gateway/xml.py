"""Reading XML safely, and writing it from nested dictionaries."""

import re
from collections.abc import Mapping
from typing import Any

from lxml import etree

from core.fields import UNPRINTABLE
from core.refusals import Invalid
from gateway.files import limits

Element = Any
ISO_20022 = "urn:iso:std:iso:20022:tech:xsd:"


def is_xml(content: bytes) -> bool:
    return bool(re.match(rb"[\xef\xbb\xbf\xff\xfe\s\0]*<", content[:1000]))


def parse(content: bytes) -> Element:
    """The root, with namespaces dropped, so that one reader serves every version of a message."""
    limits.require_size(len(content), limits.MAX_XML_BYTES)
    parser = etree.XMLParser(
        resolve_entities=False,
        no_network=True,
        load_dtd=False,
        remove_comments=True,
        remove_pis=True,
    )
    try:
        root = etree.fromstring(content.lstrip(b" \t\r\n"), parser)
    except etree.XMLSyntaxError as error:
        raise Invalid("Line {line} is not well-formed XML.", line=error.lineno) from None
    if root.getroottree().docinfo.doctype:
        raise Invalid("XML with a document type or entities is not accepted.")
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def text(element: Element, *paths: str) -> str:
    """The text at the first of the paths that has any."""
    return next(filter(None, ((element.findtext(path) or "").strip() for path in paths)), "")


def document(message: str, content: Mapping[str, object]) -> bytes:
    """Keys may be paths such as `Dt/Dt`. A list repeats its element, and None leaves it out."""
    namespace = ISO_20022 + message
    root = etree.Element(f"{{{namespace}}}Document", nsmap={None: namespace})
    _fill(root, content, namespace)
    return etree.tostring(root, xml_declaration=True, encoding="UTF-8", pretty_print=True)


def _fill(parent: Element, content: object, namespace: str) -> None:
    if not isinstance(content, Mapping):
        parent.text = (
            str(content).lower() if isinstance(content, bool) else UNPRINTABLE.sub("", str(content))
        )
        return
    for path, value in content.items():
        if path == "#text":
            _fill(parent, value, namespace)
        elif path.startswith("@"):
            parent.set(path[1:], value)
        else:
            for item in value if isinstance(value, list) else [] if value is None else [value]:
                element = parent
                for name in path.split("/"):
                    element = etree.SubElement(element, f"{{{namespace}}}{name}")
                _fill(element, item, namespace)
