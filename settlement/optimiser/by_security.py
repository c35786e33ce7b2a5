"""Splits a cycle's problem by security. Securities share only cash, so at a given price for cash
each can be solved separately.

Whatever the prices, the parts' own bounds add up to a bound for the whole (a Lagrangian one), and
HiGHS cuts each far below its relaxation. Their answers leave cash idle or overdrawn, so they are
then solved again in turn, with a penalty for that.
"""

import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from settlement.optimiser import greedy, solver
from settlement.optimiser.neighbourhoods import THREADS
from settlement.optimiser.presolve import presolve
from settlement.optimiser.problem import CASH, Floats, Integers, Problem, Selection

# A part gets fewer nodes the larger it is. Above the last size its relaxation must do.
NODES_TIMES_SIZE, MOST_NODES, LARGEST = 100_000, 500, 40_000
# Shares of the value: what all parts together may fall short of their bounds, and any one part.
SLACK, LEAST_SLACK = 1e-4, 2e-6
# A large ISIN takes seconds, so at a trial price it is solved only for a gain of this share.
ROUGH_FROM, ROUGH_SLACK = 2500, 1e-4
# The largest ISINs even out the cash, each with at most so many of its obligations.
BALANCING_PARTS, BALANCING_SIZE, BALANCING_SLACK = 40, 1500, 5e-5
BALANCING_PASSES = 4
# Cash that has no price is watched only once less than this share of the value is left.
NEARLY_SPENT = 0.02


class Penalty(NamedTuple):
    overdraft: float
    # As a share of the idle cash's price.
    idle: float

    def of(self, left: Floats, prices: Floats) -> float:
        return self.idle * prices @ left.clip(min=0) - self.overdraft * left.clip(max=0).sum()


# The first only chooses among answers that are nearly as good. The second insists on cover.
GENTLE, STRICT = Penalty(0.3, 0.3), Penalty(3, 1)


class Pattern(NamedTuple):
    """A way to settle one ISIN that its securities allow."""

    chosen: Selection
    spent: Floats


class SecuritySubproblems:
    """Prices and cash have a place for each cash position that could be overdrawn."""

    def __init__(self, problem: Problem, deadline: float) -> None:
        self.problem, self.deadline, self.total = problem, deadline, float(problem.values.sum())
        payers = np.unique(problem.sources[CASH])
        owed = problem.flow(problem.sources, problem.everything())
        self.positions = payers[owed[payers] > problem.balances[payers]]
        self.cash = problem.balances[self.positions].astype(float)
        # The others share one more place, which is never read.
        places = np.full(len(problem.balances), len(self.positions))
        places[self.positions] = np.arange(len(self.positions))
        self.payers, self.payees = places[problem.sources[CASH]], places[problem.targets[CASH]]
        self.without_cash = replace(problem, sizes=problem.sizes * np.array([[1], [0]]))
        order = np.argsort(problem.groups, kind="stable")
        parts = np.split(order, np.flatnonzero(np.diff(problem.groups[order])) + 1)
        self.members = sorted(parts, key=len, reverse=True)
        self.parts = [self.without_cash.part(one, problem.balances) for one in self.members]
        self.patterns: list[dict[bytes, Pattern]] = [{} for _part in parts]
        # Counted work replaces the clock: a million is about half a minute on two cores.
        self.work = 0
        self._work_done: list[int] = []
        self._answers: dict[tuple[int, bool, int], solver.Solution] = {}
        # How far each ISIN's relaxation was above its best answer, when that was last sought.
        self._looseness = np.zeros(len(parts))
        self._random = np.random.default_rng(0)
        self.remember(~problem.everything())

    def improve(self, best: Selection, prices: Floats) -> tuple[Selection, float]:
        """A valid set that is no worse, and a bound."""
        self.remember(best)
        chosen, bound = self.price(self.problem.values, prices)
        return self.even_out(chosen, best, prices), bound

    def even_out(self, chosen: Selection, best: Selection, prices: Floats) -> Selection:
        """Lets `chosen` overdraw cash a little, then covers it. `best` stands if it is better."""
        problem = self.problem
        for penalty in (GENTLE, STRICT):
            chosen = self.balance(chosen, problem.values, prices, penalty)
            best = max(best, greedy.repair(problem, chosen), key=problem.value)
        return best

    def remember(self, chosen: Selection) -> None:
        for members, part, patterns in zip(self.members, self.parts, self.patterns, strict=True):
            own = chosen[members]
            if (key := np.packbits(own).tobytes()) not in patterns and part.is_valid(own):
                patterns[key] = Pattern(own, self._spent(members, own))

    def price(
        self, values: Floats, prices: Floats, *, roughly: bool = False
    ) -> tuple[Selection, float]:
        """The best set if cash could be bought and sold at these prices, and its bound."""
        net = self._net(values, prices)
        keys = [
            (place, roughly and len(members) > ROUGH_FROM, hash(net[members].tobytes()))
            for place, members in enumerate(self.members)
        ]
        new = [key for key in keys if key not in self._answers]
        with ThreadPoolExecutor(THREADS) as pool:
            answers = pool.map(lambda key: self._solve(key[0], net, roughly=key[1]), new)
            self._answers.update(zip(new, answers, strict=True))
        self.work += sum(self._work_done)
        self._work_done.clear()
        together = ~self.problem.everything()
        for members, key in zip(self.members, keys, strict=True):
            together[members] = self._answers[key].chosen
        self.remember(together)
        return together, prices @ self.cash + sum(self._answers[key].bound for key in keys)

    def balance(
        self, chosen: Selection, values: Floats, prices: Floats, penalty: Penalty
    ) -> Selection:
        """Re-solve the ISINs for as long as each pass removes a good part of the penalty."""
        net, amiss = self._net(values, prices), penalty.of(self.left(chosen), prices)
        for _pass in range(BALANCING_PASSES):
            chosen, before = self._go_through(chosen, net, prices, penalty), amiss
            if (amiss := penalty.of(self.left(chosen), prices)) > 0.7 * before:
                break
        self.remember(chosen)
        return chosen

    def _go_through(
        self, chosen: Selection, net: Floats, prices: Floats, penalty: Penalty
    ) -> Selection:
        """Small ISINs go first: the large ones have the finest steps."""
        chosen = chosen.copy()
        problem, left = replace(self.without_cash, values=net), self.left(chosen)
        # An ISIN is solved once, so what it finds of securities stays true.
        stock = problem.left(chosen)
        slack = BALANCING_SLACK * penalty.idle * self.total
        places = iter(reversed(range(len(self.members))))

        def is_useful(place: int) -> bool:
            members = self.members[place]
            is_overdrawn = np.append(left < 0, False)[self.payers[members]]
            must_give = penalty is STRICT and (chosen[members] & is_overdrawn).any()
            return place < BALANCING_PARTS or bool(must_give)

        def solve(members: Integers) -> Selection:
            part = problem.part(members, stock, already=chosen[members])
            rows = self._soft_rows(members, chosen[members], left, prices, penalty)
            seconds = self.deadline - time.monotonic()
            start = chosen[members]
            answer = solver.solve(part, start, 1, slack, seconds, rows, priced=True).chosen
            return answer if answer is not None and part.is_valid(answer) else chosen[members]

        with ThreadPoolExecutor(THREADS) as pool:
            while penalty.of(left, prices) > slack or (penalty is STRICT and (left < 0).any()):
                some = [
                    self._flexible(self.members[place], net, prices, left)
                    for place in islice(filter(is_useful, places), THREADS)
                ]
                if not some:
                    break
                for members, answer in list(zip(some, pool.map(solve, some), strict=True)):
                    self.work += 100 + 2 * len(members)
                    change = 1.0 * answer - chosen[members]
                    after = left - self._spent(members, change)
                    if net[members] @ change > penalty.of(after, prices) - penalty.of(left, prices):
                        chosen[members], left = answer, after
        return chosen

    def left(self, chosen: Selection) -> Floats:
        return self.cash - self._spent(np.arange(len(chosen)), chosen)

    def _spent(self, members: Integers, shares: Selection | Floats) -> Floats:
        amounts, places = self.problem.sizes[CASH, members] * shares, len(self.cash) + 1
        paid = np.bincount(self.payers[members], amounts, places)
        received = np.bincount(self.payees[members], amounts, places)
        return (paid - received)[:-1].astype(float)

    def _net(self, values: Floats, prices: Floats) -> Floats:
        """Rounded up, so that a bound stays valid, and the last digits of a price
        change nothing.
        """
        every = np.append(prices, 0)
        gains = self.problem.sizes[CASH] * (every[self.payees] - every[self.payers])
        return np.ceil((values + gains).round(2)) + 0.0

    def _solve(self, place: int, net: Floats, *, roughly: bool) -> solver.Solution:
        part = replace(self.parts[place], values=net[self.members[place]])
        start = max((one.chosen for one in self.patterns[place].values()), key=part.value)
        share = ROUGH_SLACK if roughly else max(LEAST_SLACK, SLACK * len(part) / len(self.problem))
        slack = share * self.total
        self._work_done.append(20 + len(part) // 4)
        certain, contested = presolve(part)
        secured, members = part.value(certain), np.flatnonzero(contested)
        if not len(members):
            return solver.Solution(certain, secured)
        core = part.part(members, part.left(certain))
        relaxed = solver.relax(core, self.deadline - time.monotonic())
        bound = float(relaxed.shares @ core.values if relaxed else core.values.clip(min=0).sum())
        hope = secured + bound - part.value(start) - roughly * self._looseness[place]
        if hope <= slack or len(core) > LARGEST:
            return solver.Solution(start, secured + bound)
        nodes = min(MOST_NODES, 1 + NODES_TIMES_SIZE // len(core))
        self._work_done.append(len(core) + len(core) ** 2 // 1000)
        seconds = self.deadline - time.monotonic()
        answer = solver.solve(core, start[members], nodes, slack, seconds, priced=True)
        certain[members] = start[members] if answer.chosen is None else answer.chosen
        chosen = certain if part.is_valid(certain) else start
        self._looseness[place] = secured + bound - part.value(chosen)
        return solver.Solution(chosen, secured + min(bound, answer.bound))

    def _flexible(self, members: Integers, net: Floats, prices: Floats, left: Floats) -> Integers:
        """A random sample, favouring large obligations that move unbalanced cash and cost little to
        flip.
        """
        if len(members) <= BALANCING_SIZE:
            return members
        amiss, values = np.where(left < 0, -left, prices * left), self.problem.values[members]
        needs = np.append(0.05 * (prices > 0) + np.sqrt(amiss / max(1, amiss.max())), 0)
        appeal = np.sqrt(values) * values / (1 + values + 10 * np.abs(net[members]))
        appeal *= needs[self.payers[members]] + needs[self.payees[members]]
        order = np.argsort(-appeal * self._random.random(len(members)), kind="stable")
        return np.sort(members[order[:BALANCING_SIZE]])

    def _soft_rows(
        self, members: Integers, chosen: Selection, left: Floats, prices: Floats, penalty: Penalty
    ) -> list[solver.SoftRow]:
        limits, amounts = left + self._spent(members, chosen), self.problem.sizes[CASH, members]
        payers, payees, rows = self.payers[members], self.payees[members], []
        for place in np.flatnonzero((prices > 0) | (left < NEARLY_SPENT * self.total)).tolist():
            entries = amounts * (1.0 * (payers == place) - (payees == place))
            if entries.any() and (prices[place] or entries.clip(min=0).sum() > limits[place]):
                costs = penalty.overdraft, penalty.idle * prices[place]
                rows.append(solver.SoftRow(entries, limits[place], *costs))
        return rows
