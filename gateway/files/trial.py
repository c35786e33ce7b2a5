"""Opens a workbook or a page on trial, in a process of its own with limited memory and time.

A small file can make a parser take gigabytes: Calamine lays a sheet out in full, and aborts when
memory runs out. So the server opens only what this process, which has no Django, has survived.
"""

import io
import resource
import subprocess
import sys
from contextlib import suppress

from lxml import html
from python_calamine import CalamineError, CalamineWorkbook

PAGE, WORKBOOK = "page", "workbook"
MEGABYTE = 1024 * 1024


def run(content: bytes, kind: str, unpacked: int = 0, *sheets: str) -> None:
    """Raises MemoryError if it takes more than its size warrants, and ValueError on damage."""
    most_bytes = 550 * MEGABYTE if kind == PAGE else 150 * MEGABYTE + 3 * unpacked
    allowed = (most_bytes, 5 + unpacked // (5 * MEGABYTE))
    command = [sys.executable, "-P", __file__, kind, *map(str, allowed), *sheets]
    outcome = subprocess.run(command, input=content, capture_output=True, check=False)
    if outcome.returncode < 0 or b"MemoryError" in outcome.stderr:
        raise MemoryError
    if outcome.returncode:
        raise ValueError(outcome.stderr[-500:])


def parse_page(source: bytes) -> html.HtmlElement:
    parser = html.HTMLParser(encoding="utf-8", remove_comments=True)
    page = html.document_fromstring(source, parser)
    if errors := parser.error_log.filter_from_fatals():  # It has left the rest of the page out.
        raise ValueError(errors[0])
    return page


if __name__ == "__main__":
    kind, most_bytes, most_seconds, *sheets = sys.argv[1:]
    for limit, most in (
        (resource.RLIMIT_AS, int(most_bytes)),
        (resource.RLIMIT_CPU, int(most_seconds)),
        (resource.RLIMIT_CORE, 0),
    ):
        with suppress(ValueError):  # A lower limit is in force already.
            resource.setrlimit(limit, (most, most))
    if kind == PAGE:
        parse_page(sys.stdin.buffer.read())
    else:
        with suppress(CalamineError):  # The reader meets the same damage, and names it.
            book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
            loaded = [book.get_sheet_by_name(name) for name in sheets]
            merged = [sheet.merged_cell_ranges for sheet in loaded]
