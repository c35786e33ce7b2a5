"""Parses untrusted XML safely, and builds ISO 20022 documents from nested dictionaries."""

import codecs
import re
from collections.abc import Mapping
from typing import Any

from lxml import etree

from core.fields import UNPRINTABLE
from core.refusals import Invalid
from gateway.files import limits, xml_limits

Element = Any
ISO_20022 = "urn:iso:std:iso:20022:tech:xsd:"
BLANK = " \t\r\n\ufeff"
# Comments and CDATA are matched only to be stepped over.
PROLOGUE = re.compile(
    rb"<!--.*?(?:-->|\Z)|<!\[CDATA\[.*?(?:]]>|\Z)|(?P<doctype><!DOCTYPE)"
    rb"|(?P<declaration>(?:\xef\xbb\xbf)?<\?xml\s[^<>]*\?>)",
    re.DOTALL,
)
ENCODING = re.compile(rb"""encoding\s*=\s*["']([\w.-]+)""")
PLAIN_ENCODING = re.compile(
    rb"utf-?(8|16|32).*|ucs-?[24].*|(us-)?ascii|iso[-_]?8859.*|latin.*|(windows|cp)-?125\d"
    rb"|koi8.*|(ibm|cp)-?866|kz-?1048|rk1048|strk1048.*|pt(cp)?154",
    re.IGNORECASE,
)


def is_xml(content: bytes) -> bool:
    return bool(re.match(rb"[\xef\xbb\xbf\xff\xfe\s\0]*<", content[:1000]))


def parse(content: bytes) -> Element:
    """The root, with namespaces dropped, so that one reader serves every version of a message.

    Several roots, such as a header beside its document, become the children of one `File`.
    """
    limits.require_size(len(content), limits.MAX_XML_BYTES)
    _require_harmless(content)
    try:
        root = _parse(content)
    except etree.XMLSyntaxError:
        try:
            root = _parse(f"<File>{_undeclared(content)}</File>")
        except etree.XMLSyntaxError as error:
            raise _malformed(error.lineno) from None
        _require_only_elements(root)
        root = root[0] if len(root) == 1 else root
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def _require_harmless(content: bytes) -> None:
    """Refuse doctypes and huge trees by their bytes, and any encoding that could disguise them."""
    narrow = content.replace(b"\0", b"")
    if not narrow.lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").startswith(b"<"):
        raise _malformed(1)
    xml_limits.require_few_nodes(narrow)
    for found in PROLOGUE.finditer(narrow):
        if found["doctype"]:
            raise _with_doctype()
        named = ENCODING.search(found["declaration"] or b"")
        if named and not PLAIN_ENCODING.fullmatch(named[1]):
            raise _malformed(narrow.count(b"\n", 0, found.start()) + 1)


def _parse(content: bytes | str) -> Element:
    parser = etree.XMLParser(
        resolve_entities=False,
        no_network=True,
        load_dtd=False,
        remove_comments=True,
        remove_pis=True,
    )
    return etree.fromstring(content, parser)


def _undeclared(content: bytes) -> str:
    """Decode concatenated documents, each by its own encoding, and drop their XML declarations.

    Line numbers are kept.
    """
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    if is_wide:
        content = content.decode("utf-16", "replace").encode()
    pieces: list[str] = []
    start, encoding = 0, "utf-8"

    def decode(end: int) -> None:
        try:
            pieces.append(content[start:end].decode(encoding))
        except (LookupError, ValueError) as error:
            place = start + getattr(error, "start", 0)
            raise _malformed(content.count(b"\n", 0, place) + 1) from None

    for found in PROLOGUE.finditer(content):
        if declaration := found["declaration"]:
            decode(found.start())
            pieces.append("\n" * declaration.count(b"\n"))
            named = None if is_wide else ENCODING.search(declaration)
            start, encoding = found.end(), named[1].decode() if named else "utf-8"
    decode(len(content))
    return "".join(pieces)


def _require_only_elements(file: Element) -> None:
    if not len(file) or (file.text or "").strip(BLANK):
        raise _malformed(1)
    for root in file:
        if (root.tail or "").strip(BLANK):
            raise _malformed(root.sourceline + etree.tostring(root).rstrip().count(b"\n"))


def _malformed(line: int | None) -> Invalid:
    return Invalid("Line {line} is not well-formed XML.", line=line)


def _with_doctype() -> Invalid:
    return Invalid("XML with a document type or entities is not accepted.")


def text(element: Element, *paths: str) -> str:
    """The text at the first of the paths that has any."""
    return next(filter(None, ((element.findtext(path) or "").strip() for path in paths)), "")


def document(message: str, content: Mapping[str, object]) -> bytes:
    """Build a document. Keys may be paths like `Dt/Dt`.

    A list repeats an element; None omits it.
    """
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
