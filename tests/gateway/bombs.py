"""Small or plain files that would take gigabytes to read. Run, it reads each within 1 GB."""

import io
import json
import resource
import zipfile
from collections.abc import Iterator

from openpyxl import Workbook

MEGABYTE = 1024 * 1024
HEADER = b"reference,isin,quantity,from_account,to_account\n"
SPREADSHEET = b'<Workbook xmlns="urn:schemas-microsoft-com:office:spreadsheet"><Worksheet><Table>'


def filled(piece: bytes, megabytes: int = 49) -> bytes:
    return piece * (megabytes * MEGABYTE // len(piece))


def workbook(cell: str = "A2", **parts: tuple[bytes, bytes]) -> bytes:
    """Each of `parts` changes the part that has that word in its name. Nothing is packed then."""
    book, saved, changed = Workbook(), io.BytesIO(), io.BytesIO()
    book.active.append(HEADER.decode().strip().split(","))
    book.active[cell] = "x"
    book.save(saved)
    if not parts:
        return saved.getvalue()
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(changed, "w") as target:
        for name in source.namelist():
            content = source.read(name)
            for word, (before, added) in parts.items():
                content = content.replace(before, added + before) if word in name else content
            target.writestr(name, content)
    return changed.getvalue()


def with_one_text_in_every_cell() -> bytes:
    cells = b'<row><c t="s"><v>0</v></c></row>' * 100_000
    content = io.BytesIO(workbook(sheet1=(b"</sheetData>", cells)))
    texts = b"<sst><si><t>%s</t></si></sst>" % (b"x" * 30_000)
    with zipfile.ZipFile(content) as source, zipfile.ZipFile(packed := io.BytesIO(), "w") as target:
        for name in {*source.namelist()} - {"xl/sharedStrings.xml"}:
            target.writestr(name, source.read(name))
        target.writestr("xl/sharedStrings.xml", texts)
    return packed.getvalue()


TABLES = {
    "a far cell": lambda: workbook("AZ1048576"),
    "one long text in every cell": with_one_text_in_every_cell,
    "empty styles": lambda: workbook(styles=(b"</styleSheet>", filled(b"<a/>", 20))),
    "an endless row": lambda: workbook(
        sheet1=(b"</sheetData>", b'<row hidden="1">%s</row>' % filled(b"<c/>", 6))
    ),
    "a row of commas": lambda: HEADER + filled(b","),
    "a row of quoted line ends": lambda: HEADER + filled(b'"\n' + b"x" * 30 + b'",'),
    "empty lines": lambda: HEADER + filled(b"\n"),
    "a wide header": lambda: HEADER.strip() + b"," * 90_000 + b"x\n" + b"1\n" * 20_000,
    "many columns that nobody reads": lambda: (
        HEADER.strip() + b",x" * 490 + b"\n" + filled("ж,".encode() * 494 + b"x\n")
    ),
    "HTML end tags": lambda: b"<table><tr><td>" + filled("жж</a>".encode("cp1251")),
    "empty HTML cells": lambda: b"<table><tr>" + filled(b"<td>"),
    "an HTML tag that never ends": lambda: b"<table><tr><td " + filled(b"a "),
    "HTML attributes": lambda: b"<table>%s</table>" % filled(b"<td a b c d e f g h i j k l m n>"),
    "attributes in an XML spreadsheet": lambda: SPREADSHEET + filled(b'<a b="" c="" d="" e=""/>'),
}
MESSAGES = {
    "empty elements": lambda: b"<Document>%s</Document>" % filled(b"<a/>"),
    "empty elements in UTF-16": lambda: ("<a>%s</a>" % ("<a/>" * 6_000_000)).encode("utf-16"),
    "elements in UTF-7": lambda: (
        b'<?xml version="1.0" encoding="UTF-7"?><a>' + filled(b"+ADw-a/+AD4-")
    ),
    "as many elements as are allowed": lambda: b"<Document>%s</Document>" % (b"<a/>x" * 1_590_000),
    "a document type": lambda: b"<!DOCTYPE a [<!ELEMENT a (%sa)>]><a/>" % filled(b"a,"),
}
BODIES = {"empty objects": lambda: b"[%s{}]" % filled(b"{},")}


def outcomes() -> Iterator[tuple[str, str]]:
    from core.refusals import Invalid
    from depository.requests.field_input import fields_of
    from depository.requests.kinds import KINDS
    from gateway.api.authentication import ExactJSONParser
    from gateway.files.tables import read_table
    from gateway.iso20022.envelopes import messages_in

    for bombs, read in (
        (TABLES, lambda content: read_table(content, fields_of(KINDS["transfers"]), 20_000)),
        (MESSAGES, messages_in),
        (BODIES, lambda content: ExactJSONParser().parse(io.BytesIO(content))),
    ):
        for name, make in bombs.items():
            outcome = "It was read."
            try:
                read(make())
            except Invalid as refusal:
                outcome = str(refusal)
            yield name, outcome


if __name__ == "__main__":
    import django

    django.setup()
    resource.setrlimit(resource.RLIMIT_AS, (1024 * MEGABYTE, 1024 * MEGABYTE))
    print(json.dumps(dict(outcomes())))
