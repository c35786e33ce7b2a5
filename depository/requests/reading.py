"""Turn the text of forms and files into requests, with every fault named by its column."""

from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from typing import Any, NamedTuple, TypeVar

from django.utils.translation import gettext_lazy as _

from core.fields import Field, Reference, quotable
from core.refusals import Invalid, Refusal, foremost
from depository.requests.kinds import Kind

K = TypeVar("K", bound=Kind)

REFERENCE = Reference(
    _("Your reference"),
    column="reference",
    hint=_("Sending the same reference twice changes nothing."),
)


class Row(NamedTuple):
    line: int
    at: datetime
    cells: Sequence[str]


def fields_of(kind: type[Kind]) -> list[Field[Any]]:
    """The columns of the kind's file."""
    return [REFERENCE, *kind.inputs] if kind.referenced else kind.inputs


def read_values(fields: Collection[Field[Any]], texts: Mapping[str, str]) -> dict[str, Any]:
    values, faults = {}, []
    for stray in sorted(texts.keys() - {field.column for field in fields}):
        faults.append(Invalid("There is no such field.").about(quotable(stray)))
    for field in fields:
        try:
            values[field.name] = field.read_one(texts.get(field.column, ""))
        except Refusal as refusal:
            faults.append(refusal.about(field.column))
    if faults:
        raise foremost(faults)
    return values


def read_request(kind: type[K], at: datetime, texts: Mapping[str, str]) -> K:
    request = kind()
    vars(request).update(read_values([REFERENCE, *kind.inputs], texts), at=at)
    request.validate()
    return request


def read_rows(kind: type[K], columns: Sequence[str], rows: Sequence[Row]) -> list[K | Refusal]:
    """Read many rows with one query for each column that names stored objects."""
    present = [field for field in fields_of(kind) if field.column in columns]
    names = [field.name for field in present]
    by_column, faulty = [], set()
    for field in present:
        place = columns.index(field.column)
        texts = [row.cells[place] for row in rows]
        values = field.read_all(texts)
        if bad := {text for text, value in values.items() if isinstance(value, Refusal)}:
            faulty |= {number for number, text in enumerate(texts) if text in bad}
        by_column.append([values[text] for text in texts])

    def read(number: int, row_values: tuple[Any, ...]) -> K | Refusal:
        if number in faulty:
            pairs = zip(present, row_values, strict=True)
            return foremost(v.about(f.column) for f, v in pairs if isinstance(v, Refusal))
        request = kind()
        vars(request).update(zip(names, row_values, strict=True), at=rows[number].at)
        try:
            request.validate()
        except Refusal as refusal:
            return refusal
        return request

    return [read(*numbered) for numbered in enumerate(zip(*by_column, strict=True))]
