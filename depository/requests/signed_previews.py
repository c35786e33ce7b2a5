"""Records what each row of a file did in its preview, and checks that the import does the same."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from datetime import date

from core import effects
from core.acts import Act
from core.messages import Message, msg
from core.refusals import NotAllowed
from depository.anomaly_checks import QuotedPrices
from depository.models import Request
from depository.requests.bulk import BulkKind, RowContext
from depository.requests.kinds import Kind
from depository.requests.outcomes import Observer, StepOutcome, splits_so_far
from ledger import reservations

BULK_ROWS_SHOWN, MOST_REMARKS = 300, 20


class RowObserver:
    """The base observer, which compares nothing. It passes every line except those left out."""

    def __init__(self, left_out: Iterable[int] = ()) -> None:
        self.left_out = frozenset(left_out)
        # The numbers of the requests that were made or acted on, by line and reference.
        self.requests: dict[tuple[int, str], int] = {}
        # Called with each row that could be parsed, before it is checked.
        self.before_row: Callable[[Kind], object] = bool

    def observer_for(self, line: int) -> Observer | None:
        return None

    def note(self, line: int, request: Kind) -> None:
        """Called with each new request of the file."""
        self.concerns(line, request.request)

    def note_bulk(self, act: Act, line: int, request: BulkKind[RowContext]) -> None:
        """Called with each new bulk row, before it is booked."""

    def concerns(self, line: int, row: Request) -> None:
        self.requests[line, row.reference] = row.pk


class PreviewRecorder(RowObserver):
    """Notes what each row does, if `held_to` lets it through.

    A part that is run again is observed twice, so whatever is kept here is kept by its line.
    """

    def __init__(self, held_to: RowObserver) -> None:
        super().__init__(held_to.left_out)
        self.held_to = held_to
        self.new: dict[tuple[int, str], Kind] = {}
        self.outcomes: dict[tuple[int, str], StepOutcome] = {}
        # Bulk rows that are derived from the same values share one outcome.
        self.bases: set[tuple[object, ...]] = set()
        self.last_bulk_line = 0
        # For each price or rate: the figures after the rows so far, and the first anomaly warnings.
        self.quoted: dict[object, QuotedPrices] = {}
        self.far_quotes: dict[object, list[Message]] = defaultdict(list)

    def observer_for(self, line: int) -> Observer:
        compare = self.held_to.observer_for(line) or bool

        def keep(outcome: StepOutcome) -> None:
            compare(outcome)
            self.outcomes.setdefault((line, outcome.digest), outcome)

        return keep

    def note(self, line: int, request: Kind) -> None:
        super().note(line, request)
        self.new[line, request.reference] = request

    def note_bulk(self, act: Act, line: int, request: BulkKind[RowContext]) -> None:
        self.held_to.note_bulk(act, line, request)
        if line <= self.last_bulk_line:
            return
        self.last_bulk_line, basis = line, _basis(request)
        self._compare_quote(act, line, request)
        is_shown = basis not in self.bases or len(self.outcomes) < BULK_ROWS_SHOWN
        self.bases.add(basis)
        if is_shown and not request.signs_effects:
            digest, reference = effects.digest(basis), getattr(request, "reference", "")
            self.outcomes[line, digest] = StepOutcome(
                reference, request.signing_summary(), digest, [], []
            )

    def _compare_quote(self, act: Act, line: int, request: BulkKind[RowContext]) -> None:
        """The rows are booked together, so the books know only what came before the first."""
        if not (quoted := request.quoted()):
            return
        of, figures = quoted
        before = self.quoted.get(of) or request.last_quoted(act)
        self.quoted[of] = figures.after(before) if request.sets_last_price else before
        if len(remarks := self.far_quotes[of]) <= MOST_REMARKS:
            for text in figures.anomalies_against(before):
                remarks.append(msg("Line {line}: {text}", line=line, text=text))


class SignedPreviewCheck(RowObserver):
    """Rows that the preview refused stay out, and the others must do just what it showed."""

    def __init__(self, digests: Iterable[tuple[int, str | None]], left_out: Iterable[int]) -> None:
        super().__init__(left_out)
        self.digests: dict[int, set[str | None]] = defaultdict(set)
        for line, digest in digests:
            self.digests[line].add(digest)
        self.every_digest = set().union(*self.digests.values())
        self.passed: set[tuple[object, ...]] = {()}

    def observer_for(self, line: int) -> Observer:
        def compare(outcome: StepOutcome) -> None:
            # An all-or-nothing file was compared up front, and the order book changes between its
            # parts.
            is_compared = outcome.is_order and reservations.is_prechecked_row()
            if outcome.digest and not (is_compared or outcome.is_unfinished):
                _require_among(self.digests[line], outcome.digest)

        return compare

    def note_bulk(self, act: Act, line: int, request: BulkKind[RowContext]) -> None:
        if (basis := _basis(request)) not in self.passed:
            _require_among(self.every_digest, effects.digest(basis))
            self.passed.add(basis)


class LaterSplitCheck(RowObserver):
    """For a preview without digests. It refuses only rows whose security has since been split."""

    def __init__(self, later_splits: Iterable[tuple[str, date]], left_out: Iterable[int]) -> None:
        super().__init__(left_out)
        self.later_splits = frozenset(later_splits)

    def observer_for(self, line: int) -> Observer:
        return lambda outcome: self._require_same_units(outcome.splits)

    def note_bulk(self, act: Act, line: int, request: BulkKind[RowContext]) -> None:
        self._require_same_units(splits_so_far(request))

    def _require_same_units(self, splits: Iterable[tuple[str, date]]) -> None:
        if self.later_splits.intersection(splits):
            raise NotAllowed("The result would now differ from the preview. Send it again.")


def _basis(request: BulkKind[RowContext]) -> tuple[object, ...]:
    return *request.derived_from(), *splits_so_far(request)


def _require_among(signed: set[str | None], digest: str) -> None:
    if digest not in signed:
        raise NotAllowed("The result would now differ from the preview. Send it again.")
