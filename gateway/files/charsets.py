"""Decodes a file in the encoding that its sender states, or else as UTF-8, UTF-16 or KZ-1048."""

import codecs
import io
import re
from math import inf

from charset_normalizer import from_bytes

from core.refusals import Invalid
from gateway.files import limits

# KZ-1048 encodes Russian exactly as Windows-1251 does, and adds the Kazakh letters.
CYRILLIC = "kz1048"
WIDE = ["utf_16", "utf_32", "utf_16_le", "utf_16_be"]
# These cannot be told apart from KZ-1048, so the sender must name them.
STATABLE_ENCODINGS = ("cp866", "cp1251", "cp1252", "koi8_r", "kz1048", "mac_cyrillic", "ptcp154")
# What DOS, UTF-8 and Western text looks like when it is misread as KZ-1048.
GARBLED = re.compile(
    r"[ЂЃѓЉЊЏђљњџ†‡‰¤¦¬]|[‚…€‹›™§©®][А-яЁҰұӘӨҒҮ©®«\xad]|(?:[РС][^\x00-\x7fА-я]){3}|"
    r"[A-Za-z][a-z][а-я](?![а-я])|[A-Za-z][а-я][a-z]{2}"
)
# Cyrillic letters make words of their own, while accented ones stand among Latin letters.
NON_LATIN_WORD = re.compile(rb"(?<![A-Za-z\x80-\xff])[\x80-\xff]++(?![A-Za-z])")
# Workbooks, archives, XML and text with a byte order mark declare their own encoding.
DECLARES_ENCODING = re.compile(
    rb"PK\x03\x04|\xd0\xcf\x11\xe0|\xef\xbb\xbf|\xff\xfe|\xfe\xff|\s*<\?xml[^>]*encoding"
)


def encoding_of(content: bytes) -> str | None:
    start = content[:200]
    if start.count(0) > 2 or start.startswith((b"\xff\xfe", b"\xfe\xff")):
        # A table is not prose, so the detector's limit on untidy text is turned off.
        matches = from_bytes(start, cp_isolation=WIDE, threshold=inf, preemptive_behaviour=False)
        likely = [one.encoding for one in matches]
    else:
        # Text is never valid UTF-8 by accident, and a byte order mark rules out the rest.
        likely = ["utf-8-sig"] if start.startswith(codecs.BOM_UTF8) else ["utf-8-sig", CYRILLIC]
    return next((one for one in likely if _is_valid(content, one)), None)


def _is_valid(content: bytes, encoding: str) -> bool:
    """Decodes a block at a time, since the whole text may take four times the file's size."""
    text = io.TextIOWrapper(io.BytesIO(content), encoding, newline="")
    try:
        while text.read(limits.MEGABYTE):
            pass
    except UnicodeError:
        return False
    return True


def decode(content: bytes, otherwise: str) -> str:
    """Decode messages leniently, so that a stray byte spoils only its own field.

    If it changed how the rest is read, a payment's reference would differ between two documents.
    """
    if (encoding := encoding_of(content)) and encoding != CYRILLIC:
        return content.decode(encoding)
    text = content.decode("utf-8-sig", "replace")
    beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    if 2 * text.count("\N{REPLACEMENT CHARACTER}") < beyond_ascii:
        return text
    return content.decode(CYRILLIC if NON_LATIN_WORD.search(content) else otherwise, "replace")


def encoding_from_name(file_name: str) -> str:
    """The encoding in a name like `transfers.cp866.csv`, for channels that carry only a name."""
    return next(
        (part for part in file_name.lower().split(".")[1:] if part in STATABLE_ENCODINGS), ""
    )


def to_utf8(content: bytes, encoding: str) -> bytes:
    """Convert the content to UTF-8, if its sender stated an encoding."""
    if not encoding or DECLARES_ENCODING.match(content):
        return content
    try:
        return codecs.BOM_UTF8 + content.decode(encoding).encode()
    except UnicodeError:
        raise unreadable() from None


def unreadable() -> Invalid:
    return Invalid(
        "The text is garbled, most likely by its encoding. Save the file as UTF-8, or state its "
        "encoding, such as cp866 for “CSV (MS-DOS)”."
    )
