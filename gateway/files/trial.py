"""Opens the workbook on standard input within the bytes and seconds that its arguments allow.

Calamine lays a sheet out in full, copies a shared text into each cell, and aborts the process when
memory runs out. So it first reads each workbook here, in a process of its own without Django.
"""

import io
import resource
import sys
from contextlib import suppress

from python_calamine import CalamineError, CalamineWorkbook

if __name__ == "__main__":
    most_bytes, most_seconds, *sheets = sys.argv[1:]
    for limit, most in (
        (resource.RLIMIT_AS, int(most_bytes)),
        (resource.RLIMIT_CPU, int(most_seconds)),
        (resource.RLIMIT_CORE, 0),
    ):
        with suppress(ValueError):  # A lower limit is in force already.
            resource.setrlimit(limit, (most, most))
    with suppress(CalamineError):  # The reader meets the same damage, and names it.
        book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
        loaded = [book.get_sheet_by_name(name) for name in sheets]
        merged = [sheet.merged_cell_ranges for sheet in loaded]
