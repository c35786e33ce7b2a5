"""Reads one file of a replay's folder into rows, each with its time."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from core.fields import Field
from core.refusals import Refusal
from depository.requests.field_input import Row
from gateway.files import charsets, limits
from gateway.files.tables import Table, read_table

Warn = Callable[[str], object]


class ReplayInputError(Exception):
    """The replay cannot go on. The message names the file, the line and the cause."""

    @classmethod
    def at_line(cls, file: str, line: int, cause: object) -> "ReplayInputError":
        return cls(f"{file}, line {line}: {cause}")


class RefusedRow(NamedTuple):
    file: str
    line: int
    reference: str
    code: str
    message: str


@dataclass
class SourceFile:
    name: str
    path: Path
    columns: list[str]
    rows: list[Row] = field(default_factory=list)

    @classmethod
    def made(cls, name: str, columns: list[str], rows: Iterable[Sequence[Any]]) -> "SourceFile":
        """Build a source from generated rows. Each row is its time, followed by its cells."""
        numbered = enumerate(sorted(rows, key=lambda row: row[0]), 2)
        made = [Row(line, at, list(map(str, cells))) for line, (at, *cells) in numbered]
        return cls(name, Path(name), columns, made)

    def cell(self, row: Row, column: str) -> str:
        return row.cells[self.columns.index(column)] if column in self.columns else ""

    def refused(self, row: Row, refusal: Refusal) -> RefusedRow:
        reference = self.cell(row, "reference") or self.cell(row, "file")
        return RefusedRow(self.path.name, row.line, reference, refusal.code, str(refusal))


def load_table(path: Path, fields: Sequence[Field[Any]], warn: Warn) -> Table:
    try:
        limits.require_size(path.stat().st_size)
        content = charsets.to_utf8(path.read_bytes(), charsets.encoding_from_name(path.name))
        table = read_table(content, fields, limits.MAX_REPLAYED_ROWS)
    except (Refusal, OSError) as error:
        raise ReplayInputError(f"{path.name}: {error}") from None
    if table.ignored_columns:
        warn(f"{path.name}: these columns are left out: {', '.join(table.ignored_columns)}.")
    if table.ignored_sheets:
        warn(f"{path.name}: these sheets are left out: {', '.join(table.ignored_sheets)}.")
    return table
