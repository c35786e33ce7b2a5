"""A file's signers sign what its preview showed. These note that, and hold the file to it."""

from collections import defaultdict
from collections.abc import Iterable

from core.refusals import NotAllowed
from depository.models import Request
from depository.requests.kinds import BulkKind, Kind
from depository.requests.outcomes import Observer, Outcome

BULK_ROWS_SHOWN = 300
# As many as a market has prices.
BULK_ROWS_KEPT = 5000


class Watch:
    """Lets every row through: for a file that nobody previews."""

    left_out: frozenset[int] = frozenset()

    def __init__(self) -> None:
        # The numbers of the requests that were made or acted on, by line and reference.
        self.requests: dict[tuple[int, str], int] = {}

    def of_line(self, line: int) -> Observer | None:
        return None

    def note(self, line: int, request: Kind) -> None:
        """Hears of each new request of the file."""
        if not isinstance(request, BulkKind):
            self.concerns(line, request.request)

    def concerns(self, line: int, row: Request) -> None:
        self.requests[line, row.reference] = row.pk


class Preview(Watch):
    """A part that is run again is heard twice, so whatever is kept here is kept by its line."""

    def __init__(self) -> None:
        super().__init__()
        self.new: dict[tuple[int, str], Kind] = {}
        self.bulk: dict[int, BulkKind] = {}
        self.outcomes: dict[tuple[int, str], Outcome] = {}

    def of_line(self, line: int) -> Observer:
        return lambda outcome: self.outcomes.setdefault((line, outcome.digest), outcome)

    def note(self, line: int, request: Kind) -> None:
        super().note(line, request)
        if not isinstance(request, BulkKind):
            self.new[line, request.reference] = request
        elif len(self.bulk) < BULK_ROWS_KEPT:
            self.bulk[line] = request
            if len(self.bulk) <= BULK_ROWS_SHOWN:
                reference = getattr(request, "reference", "")
                self.outcomes[line, ""] = Outcome(reference, request.to_sign(), "", [], [])


class Signed(Watch):
    """Rows that the preview refused stay out, and the others must do just what it showed."""

    def __init__(self, digests: Iterable[tuple[int, str | None]], left_out: Iterable[int]) -> None:
        """A line whose digest is None is signed for what it says, whatever that does."""
        super().__init__()
        self.left_out = frozenset(left_out)
        self.digests: dict[int, set[str | None]] = defaultdict(set)
        for line, digest in digests:
            self.digests[line].add(digest)

    def of_line(self, line: int) -> Observer:
        def compare(outcome: Outcome) -> None:
            if outcome.digest and self.digests[line].isdisjoint((outcome.digest, None)):
                raise NotAllowed("It would no longer do what the preview showed. Send it again.")

        return compare
