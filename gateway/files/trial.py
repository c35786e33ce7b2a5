"""Test-parses a workbook or an HTML page in a subprocess with limited memory and time.

A small file can make a parser take gigabytes: Calamine lays a sheet out in full, and aborts when
memory runs out. So the server opens only files that the subprocess survived. This module runs as
that subprocess, and imports no Django.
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
    """Raises MemoryError if parsing costs more than the size warrants, or ValueError on damage."""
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
    if errors := parser.error_log.filter_from_fatals():  # lxml has dropped the rest of the page.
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
        with suppress(CalamineError):  # The real reader meets the same damage, and reports it.
            book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
            loaded = [book.get_sheet_by_name(name) for name in sheets]
            merged = [sheet.merged_cell_ranges for sheet in loaded]
