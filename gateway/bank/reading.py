"""Detects the format of a bank's file or zip archive, and parses it into statements."""

from cash.bank.statements import BankStatement
from core.fields import sanitise_text
from core.refusals import Invalid
from gateway import xml
from gateway.bank import camt, client_bank, mt940
from gateway.files import archives, charsets, limits


def read_statements(content: bytes) -> list[BankStatement]:
    limits.require_size(len(content), limits.MAX_XML_BYTES)
    if not archives.is_archive(content):
        return _read(content)
    statements: list[BankStatement] = []
    for name, member in archives.unpack(content, limits.MAX_XML_BYTES):
        try:
            found = _read(member)
        except Invalid as refusal:
            raise Invalid(
                "{name}: {cause}", name=sanitise_text(name), cause=refusal.phrase
            ) from None
        messages_before = statements[-1].message + 1 if statements else 0
        for one in found:
            one.message += messages_before
        statements += found
    if not statements:
        raise Invalid("The archive is empty.")
    return statements


def _read(content: bytes) -> list[BankStatement]:
    if xml.is_xml(content):
        statements = camt.read(content)
    elif client_bank.MARK in (text := _decode(content))[:200].lower():
        statements = client_bank.read(text)
    else:
        statements = mt940.read(text)
    if not statements:
        raise Invalid("This is not a camt.052, camt.053, camt.054, MT940, MT942 or 1C file.")
    return statements


def _decode(content: bytes) -> str:
    if client_bank.DOS_ENCODING_MARKER in content[:500]:
        return content.decode("cp866")
    return charsets.decode(content, otherwise="latin-1")
