"""A file's signers sign what its preview showed. These note that, and hold the file to it."""

import hashlib
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from typing import NamedTuple

from django.utils import translation

from core.phrases import Phrase
from core.refusals import NotAllowed
from depository.models import Request
from depository.requests.kinds import BulkKind, Kind

BULK_ROWS_SHOWN = 300


class Shown(NamedTuple):
    reference: str
    summary: Phrase
    outlook: str


# Hears what a row is about to do, and may refuse it.
Witness = Callable[[Shown], object]


def outlook(consequences: object) -> str:
    """A digest of what the first signer saw. The second must see the same."""
    is_english = not consequences or translation.get_language() == "en"
    with nullcontext() if is_english else translation.override("en"):  # Overriding is slow.
        return hashlib.sha256(repr(consequences).encode()).hexdigest()


class Watch:
    """Lets every row through: for a file that nobody previews."""

    left_out: frozenset[int] = frozenset()

    def __init__(self) -> None:
        # The numbers of the requests that were made or acted on, by line and reference.
        self.requests: dict[tuple[int, str], int] = {}

    def of_line(self, line: int) -> Witness | None:
        return None

    def note(self, line: int, request: Kind) -> None:
        """Hears of each new request of the file."""
        if not isinstance(request, BulkKind):
            self.concerns(line, request.request)

    def concerns(self, line: int, row: Request) -> None:
        self.requests[line, row.reference] = row.pk


class Preview(Watch):
    def __init__(self) -> None:
        super().__init__()
        self.new: dict[int, Kind] = {}
        self.shown: dict[tuple[int, str], Shown] = {}
        self.totals: Counter[str] = Counter()

    def of_line(self, line: int) -> Witness:
        return lambda shown: self.shown.setdefault((line, shown.outlook), shown)

    def note(self, line: int, request: Kind) -> None:
        super().note(line, request)
        if not isinstance(request, BulkKind):
            self.new[request.request.pk] = request
        for asset, size in request.totals():
            self.totals[asset] += size
        if isinstance(request, BulkKind) and len(self.shown) < BULK_ROWS_SHOWN:
            self.shown[line, ""] = Shown(getattr(request, "reference", ""), request.to_sign(), "")


class Signed(Watch):
    """Rows that the preview refused stay out, and the others must do just what it showed."""

    def __init__(self, outlooks: Iterable[tuple[int, str]], left_out: Iterable[int]) -> None:
        super().__init__()
        self.outlooks, self.left_out = frozenset(outlooks), frozenset(left_out)

    def of_line(self, line: int) -> Witness:
        def compare(shown: Shown) -> None:
            if (line, shown.outlook) not in self.outlooks:
                raise NotAllowed("It would no longer do what the preview showed. Send it again.")

        return compare
