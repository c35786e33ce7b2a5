"""Decodes a file in the encoding that its sender states, or else as UTF-8, UTF-16 or KZ-1048."""

import codecs
import re
from math import inf

from charset_normalizer import from_bytes

from core.refusals import Invalid

# KZ-1048 encodes Russian exactly as Windows-1251 does, and adds the Kazakh letters.
CYRILLIC = "kz1048"
# These cannot be told apart from KZ-1048, so the sender must name them.
STATED = ("cp866", "cp1251", "cp1252", "koi8_r", "kz1048", "mac_cyrillic", "ptcp154")
# What DOS, UTF-8 and Western text looks like when it is misread as KZ-1048.
GARBLED = re.compile(
    r"[ЂЃѓЉЊЏђљњџ†‡‰¤¦¬]|[‚…€‹›™§©®][А-яЁҰұӘӨҒҮ©®«\xad]|(?:[РС][^\x00-\x7fА-я]){3}|"
    r"[A-Za-z][a-z][а-я](?![а-я])|[A-Za-z][а-я][a-z]{2}"
)
# Workbooks, archives, XML and text with a byte order mark declare their own encoding.
SAYS_ITS_OWN = re.compile(
    rb"PK\x03\x04|\xd0\xcf\x11\xe0|\xef\xbb\xbf|\xff\xfe|\xfe\xff|\s*<\?xml[^>]*encoding"
)


def encoding_of(content: bytes) -> str | None:
    is_wide = content[:200].count(0) > 2 or content.startswith((b"\xff\xfe", b"\xfe\xff"))
    usual = ["utf_16", "utf_32", "utf_16_le", "utf_16_be"] if is_wide else ["utf_8", CYRILLIC]
    # A table is not prose, so the detector's limit on untidy text is turned off.
    matches = from_bytes(content, cp_isolation=usual, threshold=inf, preemptive_behaviour=False)
    if any("utf_8" in one.could_be_from_charset for one in matches):
        # Text is never valid UTF-8 by accident.
        return "utf-8-sig"
    return best.encoding if (best := matches.best()) else None


def decode(content: bytes, otherwise: str) -> str:
    """Decode leniently. This is for messages, where a stray byte spoils one field at most."""
    text = content.decode(encoding := encoding_of(content) or otherwise, "replace")
    is_garbled = encoding == CYRILLIC and GARBLED.search(text)
    return content.decode(otherwise, "replace") if is_garbled else text


def named_in(file_name: str) -> str:
    """The encoding in a name like `transfers.cp866.csv`, for channels that carry only a name."""
    return next((part for part in file_name.lower().split(".")[1:] if part in STATED), "")


def as_stated(content: bytes, encoding: str) -> bytes:
    """Convert the content to UTF-8, if its sender stated an encoding."""
    if not encoding or SAYS_ITS_OWN.match(content):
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
