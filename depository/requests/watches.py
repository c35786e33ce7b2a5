"""A file's signers sign what its preview showed. These note that, and hold the file to it."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from decimal import Decimal

from core import effects
from core.refusals import NotAllowed
from depository.models import Request
from depository.requests.bulk import BulkKind
from depository.requests.kinds import Kind
from depository.requests.outcomes import Observer, Outcome, units_of
from ledger import reservations

BULK_ROWS_SHOWN = 300


class Watch:
    """Holds no row to a preview. It lets all through but the lines that are left out."""

    def __init__(self, left_out: Iterable[int] = ()) -> None:
        self.left_out = frozenset(left_out)
        # The numbers of the requests that were made or acted on, by line and reference.
        self.requests: dict[tuple[int, str], int] = {}
        # Hears of each row that could be read, before it is judged.
        self.before_row: Callable[[Kind], object] = bool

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

    def __init__(self, left_out: Iterable[int] = ()) -> None:
        super().__init__(left_out)
        self.new: dict[tuple[int, str], Kind] = {}
        # Of each price or rate: its first row, and its figures by line. A row is costly to keep.
        self.quotes: dict[object, tuple[BulkKind, dict[int, Decimal]]] = {}
        # Of the bulk rows that are worked out from the same, one stands for all.
        self.first_lines: dict[tuple[object, ...], int] = {}
        self.outcomes: dict[tuple[int, str], Outcome] = {}

    def of_line(self, line: int) -> Observer:
        return lambda outcome: self.outcomes.setdefault((line, outcome.digest), outcome)

    def note(self, line: int, request: Kind) -> None:
        super().note(line, request)
        if not isinstance(request, BulkKind):
            self.new[line, request.reference] = request
            return
        of, figure = request.quoted()
        if figure:
            _first, figures = self.quotes.setdefault(of, (request, {}))
            figures[line] = figure
        basis = _basis(request)
        is_first = self.first_lines.setdefault(basis, line) == line
        is_shown = len(self.outcomes) < BULK_ROWS_SHOWN
        if (is_first or is_shown) and not request.signed_for_its_effects:
            digest, reference = effects.digest(basis), getattr(request, "reference", "")
            self.outcomes[line, digest] = Outcome(reference, request.to_sign(), digest, [], [])


class Signed(Watch):
    """Rows that the preview refused stay out, and the others must do just what it showed."""

    def __init__(self, digests: Iterable[tuple[int, str | None]], left_out: Iterable[int]) -> None:
        super().__init__(left_out)
        self.digests: dict[int, set[str | None]] = defaultdict(set)
        for line, digest in digests:
            self.digests[line].add(digest)
        self.every_digest = set().union(*self.digests.values())
        self.passed: set[tuple[object, ...]] = {()}

    def of_line(self, line: int) -> Observer:
        def compare(outcome: Outcome) -> None:
            # A whole file was compared when it was admitted, and the book moves on between parts.
            is_compared = outcome.is_order and reservations.is_admitted()
            if outcome.digest and not (is_compared or outcome.is_unfinished):
                _require_among(self.digests[line], outcome.digest)

        return compare

    def note(self, line: int, request: Kind) -> None:
        super().note(line, request)
        if isinstance(request, BulkKind) and (basis := _basis(request)) not in self.passed:
            _require_among(self.every_digest, effects.digest(basis))
            self.passed.add(basis)


def _basis(request: BulkKind) -> tuple[object, ...]:
    return *request.worked_out_from(), *units_of(request)


def _require_among(signed: set[str | None], digest: str) -> None:
    if digest not in signed:
        raise NotAllowed("It would no longer do what the preview showed. Send it again.")
