"""Submits a replay's rows through the same operations as live use."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import groupby

from core.actors import CSD, Actor, replay_actor
from core.refusals import Refusal
from depository.requests import row_import
from depository.requests.bulk import BulkKind
from depository.requests.field_input import Row
from depository.requests.kinds import KINDS
from gateway.uploads import action_rows
from replay import documents
from replay.senders import BY, sender_of
from replay.sources import RefusedRow, SourceFile

# Called with the number of further rows that are done.
ProgressCallback = Callable[[int], object]


def submit_source_rows(
    source: SourceFile, rows: Sequence[Row], advance: ProgressCallback
) -> list[RefusedRow]:
    refused: list[tuple[Row, Refusal]] = []
    for together in _sent_together(source, rows):
        try:
            refused += _take(source, together, advance)
        except Refusal as refusal:
            refused += [(row, refusal) for row in together]
            advance(len(together))
    return [source.refused(row, refusal) for row, refusal in refused]


def _sent_together(source: SourceFile, rows: Sequence[Row]) -> Iterator[Sequence[Row]]:
    is_bulk = source.name in KINDS and issubclass(KINDS[source.name], BulkKind)
    if source.name == documents.NAME:
        yield from ([row] for row in rows)
    elif is_bulk and BY.column in source.columns:  # One operation has one sender.
        yield from (list(run) for _by, run in groupby(rows, lambda r: source.cell(r, BY.column)))
    else:
        yield rows


def _take(
    source: SourceFile, rows: Sequence[Row], advance: ProgressCallback
) -> list[tuple[Row, Refusal]]:
    if source.name == action_rows.NAME:

        def actor_of(row: Row) -> Actor:
            return replay_actor(source.cell(row, BY.column).upper() or CSD)

        return action_rows.import_rows(actor_of, source.columns, rows, advance).refused
    if source.name == documents.NAME:
        [row] = rows
        name = source.cell(row, documents.FILE.column)
        refusals = documents.import_file(sender_of(source, row), row.at, source.path.parent, name)
        advance(1)
        return [(row, refusal) for refusal in refusals]
    kind = KINDS[source.name]
    return row_import.submit_rows(
        partial(sender_of, source), kind, source.columns, rows, advance
    ).refused
