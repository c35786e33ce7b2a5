"""Branch and price, for a day on which payers are short of cash for a few large trades.

A linear programme blends the ways found to settle each ISIN, and so revises the prices of cash.
A large trade that it takes in part is then tried both ways, the more promising way first.
"""

import heapq
import time
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from settlement.optimiser import greedy, solver
from settlement.optimiser.by_security import GENTLE, STRICT, SecuritySubproblems
from settlement.optimiser.problem import Floats, Selection

# A trade is decided by a reward or a fine of this many times its value. Should an ISIN's answer go
# against it even so, the bound is looser but still valid.
PRESSURE = 5
CANDIDATES = 8
# How far a price may move in a branch's first revision, and how many revisions it gets.
REACH, REVISIONS, REVISING_WORK = 0.25, 6, 200_000
# Revising stops once the blend is within this share of the value from the branch's bound. It is
# for a problem of this size: a smaller one is cheaper to revise, and goes on further.
CONVERGED, AT_SIZE = 4e-4, 100_000
# A branch is not rounded while it is in doubt about a trade of this share of the value.
GRAVE_DOUBT = 1.2e-3


class Branch(NamedTuple):
    bound: float
    # With the pressure on the decided trades, and the sum of the rewards among that.
    values: Floats
    rewards: float
    prices: Floats
    # The blend, and the way to settle each ISIN that has most weight in it.
    shares: Floats
    nearest: Selection


class BranchTree:
    def __init__(self, products: SecuritySubproblems, prices: Floats) -> None:
        self.products, self.problem = products, products.problem
        self.open: list[tuple[float, int, Branch]] = []
        # The highest bound of the branches that have nothing left to decide.
        self.closed = -np.inf
        self.order = count()
        self.prices = prices
        self.last_rounded: Branch | None = None

    def grow(
        self, best: Selection, until: int, gap: float, bound: float
    ) -> tuple[Selection, float]:
        """Each call goes on from the one before, until so much work is done or the gap closed."""
        products, problem = self.products, self.problem
        products.remember(best)
        if not self.open and self.closed == -np.inf:
            self._add(problem.values, 0, self.prices, np.inf, problem.value(best))
        while self.open and time.monotonic() < products.deadline:
            branch = self.open[0][2]
            doubts = problem.values * np.minimum(branch.shares, 1 - branch.shares)
            doubts[branch.values != problem.values] = 0
            if doubts.max() < GRAVE_DOUBT * products.total and branch is not self.last_rounded:
                best, self.last_rounded = self._round(branch, best), branch
            if min(bound, self._bound()) - problem.value(best) <= gap or products.work >= until:
                break
            heapq.heappop(self.open)
            if doubts.max() >= 1:
                self._split(branch, self._most_telling(branch, doubts), problem.value(best))
            else:
                self.closed = max(self.closed, branch.bound)
        return best, self._bound()

    def _bound(self) -> float:
        return max(self.closed, self.open[0][2].bound if self.open else -np.inf)

    def _round(self, branch: Branch, best: Selection) -> Selection:
        products, problem = self.products, self.problem
        chosen = products.balance(branch.nearest, branch.values, branch.prices, GENTLE)
        # Covering an overdraft costs about twice its size, or more.
        if problem.value(chosen) + 2 * products.left(chosen).clip(max=0).sum() > problem.value(
            best
        ):
            chosen = products.balance(chosen, branch.values, branch.prices, STRICT)
        return max(best, greedy.repair(problem, chosen), key=problem.value)

    def _most_telling(self, branch: Branch, doubts: Floats) -> int:
        """Of the trades in most doubt, the one that costs the blend most, decided either way."""
        undecided = self._blend(branch.values, branch.prices, REACH)[0].value - branch.rewards

        def cost(trade: int) -> float:
            losses = [
                undecided + rewards - self._blend(values, branch.prices, REACH)[0].value
                for values, rewards in self._both_ways(branch, trade)
            ]
            return float(np.prod(np.maximum(losses, doubts[trade] / 1000)))

        largest = np.argsort(-doubts, kind="stable")[:CANDIDATES]
        return max(largest[doubts[largest] >= 1].tolist(), key=cost)

    def _both_ways(self, branch: Branch, trade: int) -> Iterator[tuple[Floats, float]]:
        for sign in (-1, 1):
            values, pressure = branch.values.copy(), sign * PRESSURE * self.problem.values[trade]
            values[trade] += pressure
            yield values, branch.rewards + max(0, pressure)

    def _split(self, branch: Branch, trade: int, found: float) -> None:
        for values, rewards in self._both_ways(branch, trade):
            self._add(values, rewards, branch.prices, branch.bound, found)

    def _add(
        self, values: Floats, rewards: float, prices: Floats, bound: float, found: float
    ) -> None:
        products, reach = self.products, REACH
        close = CONVERGED * products.total * min(1, len(values) / AT_SIZE) ** 0.5
        priced, until = products.price(values, prices)[1], products.work + REVISING_WORK
        blend, shares, nearest = self._blend(values, prices, reach)
        for _revision in range(REVISIONS):
            # No revision brings the bound below the blend, and none is needed below `found`.
            if priced - max(blend.value, found + rewards) < close or products.work >= until:
                break
            revised, before = products.price(values, blend.prices, roughly=True)[1], blend.value
            if has_moved := revised < priced:
                priced, prices = revised, blend.prices
            reach = min(1, 2 * reach) if has_moved else reach / 2
            blend, shares, nearest = self._blend(values, prices, reach)
            if not has_moved and blend.value - before < close / 10:
                break
        branch = Branch(min(bound, priced - rewards), values, rewards, prices, shares, nearest)
        heapq.heappush(self.open, (-branch.bound, -next(self.order), branch))

    def _blend(
        self, values: Floats, prices: Floats, reach: float
    ) -> tuple[solver.Blend, Floats, Selection]:
        products = self.products
        ways = [
            (place, members, pattern)
            for place, members in enumerate(products.members)
            for pattern in products.patterns[place].values()
        ]
        products.work += 2 * len(ways)
        blend = solver.blend(
            groups=np.array([place for place, _members, _pattern in ways]),
            values=np.array([values[members] @ one.chosen for _place, members, one in ways]),
            spent=np.array([one.spent for _place, _members, one in ways]),
            cash=products.cash,
            price_range=((prices - reach).clip(min=0), prices + reach),
        )
        shares, nearest = np.zeros(len(values)), ~self.problem.everything()
        for way in np.argsort(blend.weights, kind="stable").tolist():
            if weight := blend.weights[way]:
                _place, members, pattern = ways[way]
                shares[members] += weight * pattern.chosen
                nearest[members] = pattern.chosen
        return blend, shares, nearest
