"""Simulates the coming settlement cycles in memory, with today's balances and the optimiser."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from datetime import date

from django.db.models import Q

from core.acts import Act
from core.calendar import Time
from ledger.balances import PositionKey
from settlement import cycles, earmarks, gross
from settlement.due_obligations import DueObligations
from settlement.funding import main_needs
from settlement.models import (
    CONVERSION_IN,
    CONVERSION_OUT,
    FUNDING,
    GROSS,
    MAIN,
    NET_STREAMS,
    PENDING,
    REPO,
    Obligation,
)
from settlement.optimiser.search import optimise

# Today, if settlement is still open, then T+1 and T+2.
DAYS = 3


def forecast_days(act: Act) -> list[date]:
    first = act.calendar.settlement_day_from(act.day)
    if first == act.day and not act.is_before(Time.CUT_OFF):
        first = act.calendar.add_settlement_days(first, 1)
    return [act.calendar.add_settlement_days(first, later) for later in range(DAYS)]


@dataclass
class ProjectedDay:
    day: date
    # Each position's net delivery to the day's cycles, and its opening balance.
    needs: Counter[PositionKey] = field(default_factory=Counter)
    opening: dict[PositionKey, int] = field(default_factory=dict)
    unsettled: list[Obligation] = field(default_factory=list)


class Projection:
    def __init__(
        self,
        act: Act,
        full_effort_up_to: int,
        suppose: Callable[[PositionKey, int], int] = lambda _key, size: size,
    ) -> None:
        """`suppose` may alter each free balance when it is first read, for a what-if scenario."""
        self.act, self.full_effort_up_to, self.suppose = act, full_effort_up_to, suppose
        self.balances: Counter[PositionKey] = Counter()
        self.is_estimate = False
        self._leftover: list[int] = []
        self._released: set[int] = set()
        # Obligations settled so far in the simulation that an advance may have paid for.
        self._advanced: list[int] = []
        self._gross = list(
            Obligation.objects.filter(
                status=PENDING, stream__in=(GROSS, FUNDING), settlement_date__isnull=False
            )
        )

    def days(self) -> Iterator[ProjectedDay]:
        """Simulate day by day. At each yield, `balances` are that day's closing balances."""
        previous = date.min
        for day in forecast_days(self.act):
            yield self._run_day(day, Q(settlement_date__gt=previous, settlement_date__lte=day))
            previous = day

    def load(self, keys: Collection[PositionKey]) -> None:
        if missing := [key for key in keys if key not in self.balances]:
            found = earmarks.balances(missing)
            self.balances.update({key: self.suppose(key, found[key]) for key in missing})

    def advance_left(self, paying: Collection[int], day: date) -> Counter[PositionKey]:
        """What the `paying` obligations could still draw from advances at this point."""
        if not paying:
            return Counter()
        with_them = earmarks.advanced_for([*self._advanced, *paying], day)
        return with_them - earmarks.advanced_for(self._advanced, day)

    def less_spent_advances(self, paying: Collection[int], day: date) -> Counter[PositionKey]:
        """The balances less spent advances, for callers that add the stored advances themselves."""
        balances = self.balances.copy()
        balances.subtract(earmarks.advanced_for(paying, day) - self.advance_left(paying, day))
        return balances

    def _draw(self, paying: Collection[int], day: date) -> None:
        self.balances.update(self.advance_left(paying, day))
        self._advanced += paying

    def _run_day(self, day: date, newly_due: Q) -> ProjectedDay:
        outcome = ProjectedDay(day)
        pending = Obligation.objects.filter(status=PENDING, stream__in=NET_STREAMS)
        joins_later = Q(stream=REPO, settlement_date=day)
        waves = [newly_due & ~joins_later, joins_later]
        if cycles.has_run(day, REPO) or not pending.filter(joins_later).exists():
            waves = [newly_due]
        reserved = Counter[PositionKey]() if cycles.has_run(day, MAIN) else +main_needs(day)
        self._settle_gross(outcome, reserved)
        for wave in waves:
            due = pending.filter(wave | Q(pk__any=self._leftover))
            held = set(due.filter(held=True).values_list("pk", flat=True)) - self._released
            left = self._cycle(
                outcome, DueObligations.read(due.exclude(pk__any=held), day, self.act.as_of)
            )
            self._leftover = [*left, *held]
            self._settle_gross(outcome, Counter())
        outcome.unsettled = list(pending.filter(pk__any=self._leftover).order_by("pk"))
        outcome.unsettled += [
            one for one in self._gross if one.settlement_date and one.settlement_date <= day
        ]
        for one in outcome.unsettled:
            one.held &= one.pk not in self._released
        return outcome

    def _cycle(self, outcome: ProjectedDay, book: DueObligations) -> list[int]:
        self.load(book.keys)
        may_draw = book.paid_with_advances()
        paying = book.ids[may_draw].tolist()
        problem = book.problem(self.less_spent_advances(paying, outcome.day))
        advanced = self.advance_left(paying, outcome.day)
        is_large = len(book) > self.full_effort_up_to
        result = optimise(problem, 0 if is_large else cycles.EFFORT.on(outcome.day) / 100)
        self.is_estimate |= is_large and result.method != "everything"
        changes = (problem.left(result.chosen) - problem.balances).tolist()
        surpluses = (problem.left(problem.everything()) - problem.balances).tolist()
        for key, change, surplus in zip(book.keys, changes, surpluses, strict=True):
            opening = outcome.opening.setdefault(key, self.balances[key])
            outcome.needs[key] = opening - self.balances[key] - surplus - advanced[key]
            self.balances[key] += change
        self._draw(book.ids[result.chosen & may_draw].tolist(), outcome.day)
        settled = set(book.ids[result.chosen & book.watched].tolist())
        self._released |= {
            one.pk
            for one in self._gross
            if one.origin == CONVERSION_OUT and one.parent_id in settled
        }
        return book.ids[~result.chosen].tolist()

    def _settle_gross(self, outcome: ProjectedDay, reserved: Counter[PositionKey]) -> None:
        while due := [one for one in self._gross if self._is_due(one, outcome.day)]:
            self.load({key for one in due for key in gross.positions(one)})
            covered = self._with_advances(due, outcome.day)
            covered = covered or gross.select_covered(due, self.balances, reserved)
            settled = {one.pk: one for one in covered}
            if not settled:
                return
            self._gross = [one for one in self._gross if one.pk not in settled]
            self._released |= {
                one.parent_id or 0 for one in settled.values() if one.origin == CONVERSION_IN
            }

    def _with_advances(self, due: list[Obligation], day: date) -> list[Obligation]:
        """Settle the currency legs that an advance funds. It is spent before its holder's cash."""
        holders = {(one.holder, one.currency) for one in earmarks.advances(day)}
        covered = []
        for one in sorted(due, key=lambda one: one.pk):
            if one.stream == FUNDING and (one.payer, one.currency) in holders:
                advanced = self.advance_left([one.pk], day)
                if all(size <= self.balances[k] + advanced[k] for k, size in gross.needs(one)):
                    self._draw([one.pk], day)
                    gross.apply_to_balances(one, self.balances)
                    covered.append(one)
        return covered

    def _is_due(self, one: Obligation, day: date) -> bool:
        is_free = not one.held or one.pk in self._released
        return is_free and (one.settlement_date or date.max) <= day
