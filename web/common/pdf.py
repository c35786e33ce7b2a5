"""Renders a `Document` as a PDF, in a font that has the Kazakh and Russian letters."""

import logging
from collections.abc import Sequence
from datetime import datetime

import fontpkg
from fpdf import FPDF, FontFace

from core.documents import Document, Facts, Note, Table
from core.messages import format_value, msg
from web.templatetags.documents import numeric_columns

MAX_ROWS = 3000
# A table's row cannot be split across pages, so a long text goes on in further rows.
ROW_CHARACTERS = 600
logging.getLogger("fontTools").setLevel(logging.ERROR)


def render(document: Document, now: datetime) -> bytes:
    pdf = FPDF()
    pdf.add_font("Noto", fname=fontpkg.path("Noto Sans"))
    pdf.set_title(str(document.title))
    pdf.set_draw_color(200)
    pdf.add_page()
    _line(pdf, format_value(msg("Qoima, {now}, Astana time", now=now)), 8)
    _line(pdf, str(document.title), 16)
    for block in document.for_file():
        if isinstance(block, Note):
            _line(pdf, str(block.text), 9)
        elif isinstance(block, Facts):
            _line(pdf, str(block.title), 12)
            _table(pdf, [], list(block.pairs), widths=(2, 3))
        elif isinstance(block, Table) and block.rows:
            _line(pdf, str(block.title), 12)
            _table(pdf, block.columns, block.rows[:MAX_ROWS])
            if len(block.rows) > MAX_ROWS:
                _line(pdf, str(msg("These are the first rows. The Excel file has them all.")), 9)
            _line(pdf, block.remark, 9)
        elif isinstance(block, Table) and block.empty:
            _line(pdf, str(block.title), 12)
            _line(pdf, str(block.empty), 9)
    return bytes(pdf.output())


def _line(pdf: FPDF, text: str, size: int) -> None:
    if text:
        pdf.ln(2)
        pdf.set_font("Noto", size=size)
        pdf.multi_cell(0, size * 0.55, text, align="L", new_x="LMARGIN", new_y="NEXT")


def _table(
    pdf: FPDF,
    columns: Sequence[object],
    rows: Sequence[Sequence[object]],
    widths: tuple[int, ...] | None = None,
) -> None:
    pdf.ln(1)
    pdf.set_font("Noto", size=8)
    options = {
        "borders_layout": "HORIZONTAL_LINES",
        "line_height": 4.5,
        "padding": 1,
        "v_align": "TOP",
    }
    numeric = numeric_columns(columns, rows)
    with pdf.table(
        first_row_as_headings=bool(columns),
        headings_style=FontFace(fill_color=235),
        col_widths=widths,
        text_align=["R" if is_numeric else "L" for is_numeric in numeric] or "L",
        **options,
    ) as table:
        for values in [columns, *rows] if columns else rows:
            texts = [" ".join(format_value(value).split("\n")) for value in values]
            for start in range(0, max(1, *map(len, texts)), ROW_CHARACTERS):
                table.row([text[start : start + ROW_CHARACTERS] for text in texts])
