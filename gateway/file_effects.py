"""What a previewed file would move, and what is unusual in it. It runs in the preview's batch."""

from collections import Counter
from heapq import nlargest
from itertools import chain, islice

from core import batch
from core.acts import Act
from core.phrases import say
from depository.requests.kinds import Kind
from depository.requests.witness import Preview
from gateway.models import Upload
from ledger.unwritten import Unwritten

MOST_MOVES, ROWS_LOOKED_AT, MOST_REMARKS = 5000, 300, 20


def note(act: Act, preview: Preview, upload: Upload) -> None:
    unwritten = batch.required().buffers.get(Unwritten) or Unwritten()
    booked = (moves for _entry, moves, _locks in unwritten.entries)
    promised = (request.promised(act) for request in preview.new.values())
    sums: Counter[tuple[str, str, str]] = Counter()
    for move in chain.from_iterable(chain(booked, promised)):
        sums[move.source, move.destination, move.asset] += move.quantity
    upload.moves = [[*key, size] for key, size in sums.most_common(MOST_MOVES)]
    remarks = (
        say("{reference}: {text}", reference=request.reference, text=text).to_json()
        for request in nlargest(ROWS_LOOKED_AT, preview.new.values(), _size)
        for text in request.unusual(act)
    )
    upload.unusual = list(islice(remarks, MOST_REMARKS))


def _size(request: Kind) -> int:
    return vars(request).get("amount_minor") or vars(request).get("quantity") or 0
