"""Hand a replay's rows to the operations that take them in live use."""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

from core.actors import CSD, rehearsing
from core.refusals import Refusal
from depository.requests import intake
from depository.requests.kinds import KINDS, BulkKind
from depository.requests.reading import Row
from gateway import action_rows
from rehearsal import documents
from rehearsal.senders import BY, sender_of
from rehearsal.sources import Refused, Source

# Hears how many more rows are done.
Advance = Callable[[int], object]


def goes_in_bulk(source: Source) -> bool:
    return source.name in KINDS and issubclass(KINDS[source.name], BulkKind)


def deliver(source: Source, rows: Sequence[Row], advance: Advance) -> list[Refused]:
    refused: list[tuple[Row, Refusal]] = []
    for batch in _batches(source, rows):
        try:
            refused += _take(source, batch, advance)
        except Refusal as refusal:
            refused += [(row, refusal) for row in batch]
            advance(len(batch))
    return [source.refused(row, refusal) for row, refusal in refused]


def _batches(source: Source, rows: Sequence[Row]) -> Iterator[Sequence[Row]]:
    """Rows that one sender sends at once."""
    if not goes_in_bulk(source):
        yield from ([row] for row in rows)
    elif BY.column in source.columns:
        yield from (list(run) for _by, run in groupby(rows, lambda r: source.cell(r, BY.column)))
    else:
        yield rows


def _take(source: Source, batch: Sequence[Row], advance: Advance) -> list[tuple[Row, Refusal]]:
    row, refusals = batch[0], []
    if source.name == action_rows.NAME:
        texts = {field.column: source.cell(row, field.column) for field in action_rows.FIELDS}
        action_rows.take(rehearsing(texts[BY.column].upper() or CSD), row.at, texts)
    elif source.name == documents.NAME:
        name = source.cell(row, documents.FILE.column)
        refusals = documents.deliver(sender_of(source, row), row.at, source.path.parent, name)
    else:
        actor, kind = sender_of(source, row), KINDS[source.name]
        return intake.submit_rows(actor, kind, source.columns, batch, advance).refused
    advance(1)
    return [(row, refusal) for refusal in refusals]
