"""SWIFT's X character set, and making text safe so that it cannot start a field or end a block."""

import re
from textwrap import wrap

from anyascii import anyascii

NOT_X = re.compile(r"[^A-Za-z0-9/?:().,'+ \n-]")
LOOKALIKES = str.maketrans('"`&_;[]{}<>\\|', "''+-,()()()//")
# A line that begins with one of these would be read as a new field, or as the end of the text.
MARKS = (":", "-")
LINE_LENGTH = 35


def is_x(text: str) -> bool:
    return not NOT_X.search(text)


def is_reference(text: str) -> bool:
    is_plain = is_x(text) and "\n" not in text and text == text.strip("/ ") and "//" not in text
    return is_plain and 0 < len(text) <= 16


def transliterate(text: str) -> str:
    """Convert text to the X character set, on a single line."""
    return NOT_X.sub(".", " ".join(anyascii(" ".join(text.split())).translate(LOOKALIKES).split()))


def wrap_narrative(text: str, most: int, width: int = LINE_LENGTH) -> str:
    """Wrap text into at most `most` lines of a narrative field, dropping what does not fit."""
    lines = wrap(transliterate(text), width, break_on_hyphens=False)[:most]
    return "\n".join(f".{line[1:]}" if line.startswith(MARKS) else line.strip() for line in lines)
