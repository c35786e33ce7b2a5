"""The optimiser's entry point, which chooses the most valuable set that the balances allow. The
same inputs give the same set.

The search is one endless sequence of steps, and the effort says only how many are taken. So more
effort never gives a worse set, nor a looser bound.
"""

import logging
import math
import time
from collections.abc import Iterator
from itertools import count, islice
from typing import NamedTuple

import numpy as np

from settlement.optimiser import greedy, solver
from settlement.optimiser.branching import BranchTree
from settlement.optimiser.by_security import SecuritySubproblems
from settlement.optimiser.neighbourhoods import PARTS_PER_STEP, NeighbourhoodSearch
from settlement.optimiser.presolve import presolve
from settlement.optimiser.problem import Problem, Selection

log = logging.getLogger(__name__)

# Up to the first size, prove the optimum. Up to the second, HiGHS can still work on the whole.
EXACT_SIZE, EXACT_NODES = 500, 5000
WHOLE_SIZE, WHOLE_NODES = 12_000, 200
# Above this size the main ISINs are too large to solve, and keep the answer that they start from.
HUGE_SIZE = 200_000
# One neighbourhood is solved for so many contested obligations, up to a limit.
CONTESTED_PER_PART, MOST_PARTS, MOST_PARTS_AFTER_BRANCHING = 50, 1600, 600
# The usual effort is one round: the ISINs, the whole, branches if need be, and neighbourhoods.
NEIGHBOURHOOD_STEPS, BRANCHING_STEPS = 4, 4
STEPS_IN_A_ROUND = 2 + NEIGHBOURHOOD_STEPS + BRANCHING_STEPS
# A round's ISINs and branches get so much work for each contested obligation, up to a limit.
WORK_FOR_EACH, MOST_WORK = 70, 1_400_000
# Gains below this share of the value due are not sought, except in exact solving.
NEGLIGIBLE = 1e-7
# Gaps, as shares of the value, above which it branches, and then evens out the cash once more.
WIDE, STILL_WIDE = 8e-4, 12e-4
# Work bounds the search. The time limit is only a backstop, which keeps the cycle in its half hour.
LAST_STOP_SECONDS = 600


class SearchResult(NamedTuple):
    chosen: Selection
    # No valid set is worth more.
    bound: float
    method: str


def optimise(problem: Problem, effort: float = 1.0) -> SearchResult:
    everything = problem.everything()
    total = problem.value(everything)
    if problem.is_valid(everything):
        return SearchResult(everything, total, "everything")
    fallback = SearchResult(greedy.repair(problem, everything), total, "quick")
    if not effort or not problem.fits_64_bits:
        return fallback
    try:
        found = _search(problem, fallback.chosen, effort)
    except Exception:
        log.exception("The search failed, so the quick answer stands")
        return fallback
    # Whatever floats and solvers have said, this makes the set valid and full in integers.
    chosen = max(fallback.chosen, greedy.repair(problem, found.chosen), key=problem.value)
    return SearchResult(chosen, min(total, max(found.bound, problem.value(chosen))), found.method)


def _search(problem: Problem, valid: Selection, effort: float) -> SearchResult:
    deadline = time.monotonic() + LAST_STOP_SECONDS
    certain, contested = presolve(problem)
    chosen, secured = certain.copy(), problem.value(certain)
    if not contested.any():
        return SearchResult(chosen, secured, "exact")
    core = problem.part(np.flatnonzero(contested), problem.left(certain))
    best = SearchResult(
        greedy.repair(core, valid[contested]), core.value(core.everything()), "quick"
    )
    if len(core) <= EXACT_SIZE:
        steps = islice(_exact_rounds(core, best.chosen, deadline), math.ceil(effort))
    else:
        steps = islice(_steps(core, best.chosen, deadline), math.ceil(effort * STEPS_IN_A_ROUND))
    for found in _until_failure(steps):
        better = max(best.chosen, greedy.repair(core, found.chosen), key=core.value)
        best = SearchResult(better, min(best.bound, found.bound), found.method)
        if time.monotonic() > deadline or best.bound - core.value(better) < 1:
            break
    chosen[contested] = best.chosen
    return SearchResult(chosen, secured + best.bound, best.method)


def _until_failure(steps: Iterator[SearchResult]) -> Iterator[SearchResult]:
    try:
        yield from steps
    except Exception:
        log.exception("The search failed, so its last answer stands")


def _exact_rounds(core: Problem, chosen: Selection, deadline: float) -> Iterator[SearchResult]:
    for round_ in count(1):
        chosen, bound = _solve_whole(core, chosen, round_ * EXACT_NODES, 0.0, deadline)
        yield SearchResult(chosen, bound, "exact")


def _steps(core: Problem, chosen: Selection, deadline: float) -> Iterator[SearchResult]:
    total, method = core.value(core.everything()), "neighbourhoods"
    negligible, is_small = NEGLIGIBLE * total, len(core) <= WHOLE_SIZE
    if not (relaxation := solver.relax(core, deadline - time.monotonic())):
        return
    bound = float(relaxation.shares @ core.values)
    chosen = max(chosen, greedy.repair(core, relaxation.shares > 0.5), key=core.value)
    products = SecuritySubproblems(core, deadline)
    prices = relaxation.prices[products.positions]
    tree, work_in_a_round = BranchTree(products, prices), min(MOST_WORK, WORK_FOR_EACH * len(core))
    for round_ in count(1):
        parts = min(MOST_PARTS, len(core) // CONTESTED_PER_PART)
        if len(core) > HUGE_SIZE:
            search = NeighbourhoodSearch(core, chosen, relaxation, negligible, seed=2 * round_ - 2)
            chosen = search.improve(math.ceil(parts / PARTS_PER_STEP), deadline)
        chosen, proven = products.improve(chosen, prices)
        yield SearchResult(chosen, bound := min(bound, proven), method)

        if is_small:
            search = NeighbourhoodSearch(core, chosen, relaxation, negligible, seed=2 * round_ - 2)
            chosen = search.improve(math.ceil(parts / PARTS_PER_STEP), deadline)
            nodes = round_ * WHOLE_NODES
            chosen, proven = _solve_whole(core, chosen, nodes, 100 * negligible, deadline)
        yield SearchResult(chosen, bound := min(bound, proven), method)

        work = np.linspace(products.work, round_ * work_in_a_round, BRANCHING_STEPS + 1)
        for until in work[1:].astype(int).tolist():
            if (
                bound - core.value(chosen) > (gap := WIDE * total / round_)
                and products.work < until
            ):
                chosen, proven = tree.grow(chosen, until, gap, bound)
                bound, parts = min(bound, proven), min(parts, MOST_PARTS_AFTER_BRANCHING)
            yield SearchResult(chosen, bound, method)

        if bound - core.value(chosen) > STILL_WIDE * total:
            chosen = products.even_out(chosen, chosen, prices)
        search = NeighbourhoodSearch(core, chosen, relaxation, negligible, seed=2 * round_ - 1)
        for share in np.array_split(range(math.ceil(parts / PARTS_PER_STEP)), NEIGHBOURHOOD_STEPS):
            yield SearchResult(chosen := search.improve(len(share), deadline), bound, method)


def _solve_whole(
    core: Problem, chosen: Selection, nodes: int, gap: float, deadline: float
) -> tuple[Selection, float]:
    answer = solver.solve(core, chosen, nodes + 1, gap, deadline - time.monotonic())
    if answer.chosen is not None:
        chosen = max(chosen, greedy.repair(core, answer.chosen), key=core.value)
    return chosen, answer.bound
