"""Large neighbourhood search: improves a valid set by re-solving small parts of it exactly.

At the relaxation's prices, the distance from a set to the upper bound splits into local losses:
scarce securities left idle, and obligations decided against their price. The search goes to the
positions that lose most.
"""

import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import numpy as np

from settlement.optimiser import solver
from settlement.optimiser.problem import (
    CASH,
    SECURITIES,
    Floats,
    Incidence,
    Integers,
    Problem,
    Selection,
)

SIZE = 250
PER_POSITION = 50
# Extra purchases of payers whose cash is scarce, so that a part can trade one for another.
SWAPS = 40
NODES = 20
# Fixed, and not the machine's count, so that every machine reaches the same answer.
THREADS = 2
PARTS_PER_STEP = 8


class NeighbourhoodSearch:
    def __init__(
        self,
        problem: Problem,
        chosen: Selection,
        relaxation: solver.Relaxation,
        negligible: float,
        seed: int,
    ) -> None:
        self.problem, self.chosen, self.relaxation = problem, chosen.copy(), relaxation
        self.left = problem.left(chosen)
        self.deliveries = Incidence(problem, problem.sources)
        self.receipts = Incidence(problem, problem.targets)
        self.random = np.random.default_rng(seed)
        self.visits = np.zeros(len(self.left))
        self.negligible, self.seeds = negligible, self._seeds(negligible)

    def improve(self, batches: int, deadline: float) -> Selection:
        """Each call goes on from the one before."""
        with ThreadPoolExecutor(THREADS) as pool:
            for _ in range(batches):
                neighbourhoods = [
                    self._around(*seed) for seed in islice(self.seeds, PARTS_PER_STEP)
                ]
                seconds = deadline - time.monotonic()
                if not neighbourhoods or seconds <= 0:
                    break
                jobs = [
                    pool.submit(
                        solver.solve,
                        self._part(members),
                        self.chosen[members],
                        NODES,
                        self.negligible,
                        seconds,
                    )
                    for members in neighbourhoods
                ]
                for members, job in zip(neighbourhoods, jobs, strict=True):
                    if (answer := job.result().chosen) is not None:
                        self._adopt(members, answer)
        return self.chosen.copy()

    def _losses(self) -> Floats:
        problem, relaxed = self.problem, self.relaxation
        losses = relaxed.prices * self.left
        losses[problem.sources[CASH]] = losses[problem.targets[CASH]] = 0
        misfit = np.abs(self.chosen - relaxed.shares)
        # Cash that lies idle is the fault of whichever purchases the relaxation had in part.
        blame = misfit * (relaxed.regrets + 0.01 * problem.values * ~self.chosen)
        blame *= problem.sizes[SECURITIES] > 0
        return losses + np.bincount(problem.sources[SECURITIES], blame, len(losses))

    def _seeds(self, negligible: float) -> Iterator[tuple[int, float]]:
        """Positions with their losses, worst first. Each visit makes one less urgent."""
        while True:
            losses = self._losses()
            urgency = losses / 4.0**self.visits
            worst = np.argsort(-urgency, kind="stable")[: 8 * PARTS_PER_STEP]
            worst = worst[urgency[worst] > negligible]
            if not len(worst):
                return
            # One position for each ISIN: parts of the same one would get in each other's way.
            groups: set[int] = set()
            for position in worst.tolist():
                group = int(self.problem.groups[self._incident(position)[0]])
                if group not in groups and len(groups) < 2 * PARTS_PER_STEP:
                    groups.add(group)
                    self.visits[position] += 1
                    yield position, float(losses[position])

    def _incident(self, position: int) -> Integers:
        return np.concatenate([self.deliveries.at(position)[0], self.receipts.at(position)[0]])

    def _promising(self, obligations: Integers, loss: float, count: int) -> Integers:
        """A random sample, favouring large obligations and those that cost less to flip than may be
        gained.
        """
        if len(obligations) <= count:
            return obligations
        relaxed = self.relaxation
        is_misfit = np.abs(self.chosen[obligations] - relaxed.shares[obligations]) > 1e-6
        cost = relaxed.regrets[obligations] / loss * ~is_misfit
        size = np.minimum(self.problem.values[obligations] / loss, 1) ** 0.5
        appeal = (size + 5 * is_misfit) / (1 + 10 * cost) * self.random.random(len(obligations))
        return obligations[np.argsort(-appeal, kind="stable")[:count]]

    def _around(self, seed: int, loss: float) -> Integers:
        problem = self.problem
        members: dict[int, None] = {}
        frontier, seen = deque([seed]), {seed}
        while frontier and len(members) < SIZE:
            found = self._promising(self._incident(frontier.popleft()), loss, PER_POSITION)
            members.update(dict.fromkeys(found.tolist()))
            # Go on where flipping one of these would overdraw a position.
            ends = np.where(
                self.chosen[found],
                problem.targets[SECURITIES, found],
                problem.sources[SECURITIES, found],
            )
            blocked = self.left[ends] < problem.sizes[SECURITIES, found]
            order = np.argsort(
                -problem.values[found][blocked] / (loss + self.relaxation.regrets[found][blocked]),
                kind="stable",
            )
            for position in ends[blocked][order].tolist():
                if position not in seen:
                    seen.add(position)
                    frontier.append(position)
        near = np.array(list(members))
        wanted = near[~self.chosen[near]]
        payers = problem.sources[CASH, wanted]
        short = np.unique(payers[self.left[payers] < problem.sizes[CASH, wanted]]).tolist()
        swaps = [self._promising(self.deliveries.at(payer)[0], loss, SWAPS) for payer in short[:3]]
        return np.unique(np.concatenate([near, *swaps]))

    def _part(self, members: Integers) -> Problem:
        return self.problem.part(members, self.left, already=self.chosen[members])

    def _adopt(self, members: Integers, answer: Selection) -> None:
        """Take a part's answer if it is better, and still valid in integers."""
        problem = self.problem
        change = answer.astype(np.int64) - self.chosen[members]
        if problem.values[members] @ change <= 0:
            return
        ends = np.concatenate([problem.sources[:, members], problem.targets[:, members]]).ravel()
        sizes = problem.sizes[:, members] * change
        moved = np.concatenate([-sizes, sizes]).ravel()
        np.add.at(self.left, ends, moved)
        if (self.left[ends] < 0).any():
            np.subtract.at(self.left, ends, moved)
        else:
            self.chosen[members] = answer
