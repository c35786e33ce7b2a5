"""HTTP responses for a `Document` (page, PDF or workbook) and for a table (CSV or workbook)."""

import re
from collections.abc import Sequence
from itertools import chain
from typing import Any

from django.http import HttpResponse, StreamingHttpResponse
from django.http.response import HttpResponseBase
from django.utils.http import content_disposition_header

from core.documents import Badge, Document, Facts, Table
from core.messages import CodeLabel, format_value
from gateway.files.writing import XLSX, Rows, csv_chunks, workbook
from web.common.page_context import PageContext


def render_document(
    ctx: PageContext, document: Document, template: str = "pages/document.html", **context: Any
) -> HttpResponse:
    wanted = ctx.request.GET.get("format")
    if wanted == "pdf":
        return pdf_download(ctx, document)
    if wanted == "xlsx":
        blocks = document.for_file()
        tables = [
            (str(b.title), b.columns, [*b.rows, [b.remark]] if b.rest else b.rows)
            for b in blocks
            if isinstance(b, Table)
        ]
        pairs = [pair for block in blocks if isinstance(block, Facts) for pair in block.pairs]
        sheets = [*tables, (str(document.title), [document.title], pairs)]
        return download(
            workbook((title, columns, map(_in_words, rows)) for title, columns, rows in sheets),
            f"{document.title}.xlsx",
            XLSX,
        )
    return ctx.page(template, document.title, blocks=document.blocks, **context)


def _in_words(row: Sequence[object]) -> list[object]:
    """A document's workbook is read like its page, so it has words where an export has codes."""
    return [
        format_value(cell) if isinstance(cell, Badge | CodeLabel | bool) else cell for cell in row
    ]


def pdf_download(ctx: PageContext, document: Document) -> HttpResponse:
    from web.common import pdf  # Its font libraries are slow to import.

    return download(pdf.render(document, ctx.act.at), f"{document.title}.pdf", "application/pdf")


def table_download(name: str, form: str, columns: Sequence[object], rows: Rows) -> HttpResponseBase:
    if form == "xlsx":
        return download(workbook([(name, columns, rows)]), f"{name}.xlsx", XLSX)
    # The byte-order mark is what makes Excel read it as UTF-8.
    response = StreamingHttpResponse(
        chain(["\ufeff"], csv_chunks(columns, rows)), content_type="text/csv; charset=utf-8"
    )
    response["Content-Disposition"] = _disposition(f"{name}.csv")
    return response


def download(
    content: bytes, name: str, content_type: str = "application/octet-stream"
) -> HttpResponse:
    return HttpResponse(content, content_type, headers={"Content-Disposition": _disposition(name)})


def _disposition(name: str) -> str:
    return content_disposition_header(True, re.sub(r"[^\w .()-]", "_", name)) or "attachment"
