"""A greedy heuristic that quickly finds a set that can settle, in exact integers.

It removes obligations by best fit until nothing is overdrawn, then adds back what fits.
"""

import heapq
from bisect import bisect_left
from collections import defaultdict

import numpy as np

from settlement.optimiser.problem import CASH, SECURITIES, Incidence, Integers, Problem, Selection

# How many near fits are tried, to find one whose removal overdraws nobody else.
CANDIDATES = 30


def repair(problem: Problem, chosen: Selection) -> Selection:
    """The nearest valid set to `chosen` to which no single obligation can be added."""
    books = _Books(problem, chosen)
    books.unwind()
    books.refill(np.argsort(-problem.values, kind="stable"))
    return books.chosen


def settle_without_netting(problem: Problem) -> Selection:
    """What settles with no netting: oldest first, again and again until nothing more fits."""
    books = _Books(problem, ~problem.everything())
    books.refill(np.arange(len(problem)))
    return books.chosen


class _Books:
    def __init__(self, problem: Problem, chosen: Selection) -> None:
        self.problem, self.chosen = problem, chosen.copy()
        self.left: list[int] = problem.left(chosen).tolist()

    def unwind(self) -> None:
        problem, left = self.problem, self.left
        if min(left, default=0) >= 0:
            return
        deliveries = Incidence(problem, problem.sources)
        is_cash = np.zeros(len(left), dtype=bool)
        is_cash[problem.sources[CASH]] = is_cash[problem.targets[CASH]] = True
        remaining: dict[int, tuple[list[int], list[int]]] = {}
        # Securities first: what fails for lack of them often frees the cash that was lacking.
        overdrawn = sorted((bool(is_cash[p]), p) for p, size in enumerate(left) if size < 0)
        while overdrawn:
            _is_cash, position = heapq.heappop(overdrawn)
            if left[position] >= 0:
                continue
            if position not in remaining:
                obligations, sizes = deliveries.at(position)
                remaining[position] = obligations.tolist(), sizes.tolist()
            obligation = self._best_fit(*remaining[position], -left[position])
            self.chosen[obligation] = False
            for source, target, size in self._legs(obligation):
                left[source] += size
                left[target] -= size
                if left[target] < 0 <= left[target] + size:
                    heapq.heappush(overdrawn, (bool(is_cash[target]), target))
            if left[position] < 0:
                heapq.heappush(overdrawn, (bool(is_cash[position]), position))

    def _best_fit(self, obligations: list[int], sizes: list[int], shortfall: int) -> int:
        """The smallest that covers the shortfall, else the largest; harmless ones first."""
        while True:
            covering = bisect_left(sizes, shortfall)
            snug = bisect_left(sizes, shortfall + shortfall // 4 + 1)
            near = [
                *range(covering, min(snug, covering + CANDIDATES)),
                *range(covering - 1, max(-1, covering - 1 - CANDIDATES), -1),
            ]
            if sum(sizes[max(0, covering - CANDIDATES) : covering]) < 2 * shortfall:
                near = [place for place in near if place >= covering]
            harmless = (place for place in near if self._is_harmless(obligations[place]))
            place = next(harmless, min(covering, len(sizes) - 1))
            del sizes[place]
            if self.chosen[obligation := obligations.pop(place)]:
                return obligation

    def _is_harmless(self, obligation: int) -> bool:
        return all(self.left[target] >= size for _, target, size in self._legs(obligation) if size)

    def _legs(self, obligation: int) -> list[tuple[int, int, int]]:
        problem = self.problem
        return [
            (
                problem.sources.item(leg, obligation),
                problem.targets.item(leg, obligation),
                problem.sizes.item(leg, obligation),
            )
            for leg in (SECURITIES, CASH)
        ]

    def refill(self, order: Integers) -> None:
        problem, left = self.problem, self.left
        order = order[~self.chosen[order]]
        sellers, payers = problem.sources[:, order].tolist()
        buyers, payees = problem.targets[:, order].tolist()
        quantities, amounts = problem.sizes[:, order].tolist()
        # An obligation that does not fit is retried only once the position that it lacks has grown.
        waiting: dict[int, list[int]] = defaultdict(list)
        trying, added = list(range(len(order))), []
        while trying:
            grown: set[int] = set()
            for one in trying:
                if left[sellers[one]] < quantities[one]:
                    waiting[sellers[one]].append(one)
                elif left[payers[one]] < amounts[one]:
                    waiting[payers[one]].append(one)
                else:
                    left[sellers[one]] -= quantities[one]
                    left[buyers[one]] += quantities[one]
                    left[payers[one]] -= amounts[one]
                    left[payees[one]] += amounts[one]
                    grown.update((buyers[one], payees[one]))
                    added.append(one)
            trying = sorted(one for position in grown for one in waiting.pop(position, ()))
        self.chosen[order[added]] = True
