"""Choose the most valuable set that the balances allow. The same inputs give the same set.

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

from settlement.optimiser import products, quick, solver
from settlement.optimiser.neighbourhoods import BATCH, Search
from settlement.optimiser.presolve import presolve
from settlement.optimiser.problem import Choice, Problem

log = logging.getLogger(__name__)

# Up to the first size, prove the optimum. Up to the second, HiGHS can still work on the whole.
EXACT_SIZE, EXACT_NODES = 500, 5000
WHOLE_SIZE, WHOLE_NODES, DEEP_NODES = 12_000, 200, 1500
# One neighbourhood is solved for so many contested obligations, up to a limit.
CONTESTED_PER_PART, MOST_PARTS = 50, 1600
# The usual effort is one round: neighbourhoods, the whole, the ISINs, and more if the gap is wide.
STEPS_IN_A_ROUND = 10
# Gains below this share of the value due are not sought, except in exact solving.
NEGLIGIBLE = 1e-7
WIDE = 7e-4
# Work bounds the search. The clock is only a last stop, which keeps the cycle in its half hour.
LAST_STOP_SECONDS = 600


class Result(NamedTuple):
    chosen: Choice
    # No valid set is worth more.
    bound: float
    method: str


def optimise(problem: Problem, effort: float = 1.0) -> Result:
    everything = problem.everything()
    total = problem.value(everything)
    if problem.is_valid(everything):
        return Result(everything, total, "everything")
    fallback = Result(quick.repair(problem, everything), total, "quick")
    if not effort or not problem.fits_64_bits:
        return fallback
    try:
        found = _search(problem, fallback.chosen, effort)
    except Exception:
        log.exception("The search failed, so the quick answer stands")
        return fallback
    # Whatever floats and solvers have said, this makes the set valid and full in integers.
    chosen = max(fallback.chosen, quick.repair(problem, found.chosen), key=problem.value)
    return Result(chosen, min(total, max(found.bound, problem.value(chosen))), found.method)


def _search(problem: Problem, valid: Choice, effort: float) -> Result:
    deadline = time.monotonic() + LAST_STOP_SECONDS
    certain, contested = presolve(problem)
    chosen, secured = certain.copy(), problem.value(certain)
    if not contested.any():
        return Result(chosen, secured, "exact")
    core = problem.part(np.flatnonzero(contested), problem.left(certain))
    best = Result(quick.repair(core, valid[contested]), core.value(core.everything()), "quick")
    if len(core) <= EXACT_SIZE:
        steps = islice(_exact_rounds(core, best.chosen, deadline), math.ceil(effort))
    else:
        steps = islice(_steps(core, best.chosen, deadline), math.ceil(effort * STEPS_IN_A_ROUND))
    for found in steps:
        better = max(best.chosen, quick.repair(core, found.chosen), key=core.value)
        best = Result(better, min(best.bound, found.bound), found.method)
        if time.monotonic() > deadline or best.bound - core.value(better) < 1:
            break
    chosen[contested] = best.chosen
    return Result(chosen, secured + best.bound, best.method)


def _exact_rounds(core: Problem, chosen: Choice, deadline: float) -> Iterator[Result]:
    for round_ in count(1):
        chosen, bound = _solve_whole(core, chosen, round_ * EXACT_NODES, 0.0, deadline)
        yield Result(chosen, bound, "exact")


def _steps(core: Problem, chosen: Choice, deadline: float) -> Iterator[Result]:
    total, method = core.value(core.everything()), "neighbourhoods"
    negligible, wide, is_small = NEGLIGIBLE * total, WIDE * total, len(core) <= WHOLE_SIZE
    if not (relaxation := solver.relax(core, deadline - time.monotonic())):
        return
    bound = float(relaxation.shares @ core.values)
    chosen = max(chosen, quick.repair(core, relaxation.shares > 0.5), key=core.value)
    batches = math.ceil(min(MOST_PARTS, len(core) // CONTESTED_PER_PART) / BATCH)
    for round_ in count(1):
        search = Search(core, chosen, relaxation, negligible, seed=2 * round_ - 2)
        for share in np.array_split(range(batches), STEPS_IN_A_ROUND - 3):
            yield Result(chosen := search.improve(len(share), deadline), bound, method)
        if is_small:
            nodes = round_ * WHOLE_NODES
            chosen, proven = _solve_whole(core, chosen, nodes, 100 * negligible, deadline)
            bound = min(bound, proven)
        yield Result(chosen, bound, method)
        chosen, proven = products.improve(
            core, chosen, relaxation.prices, round_, 20 * negligible, deadline
        )
        yield Result(chosen, bound := min(bound, proven), method)
        if bound - core.value(chosen) > wide:
            search = Search(core, chosen, relaxation, negligible, seed=2 * round_ - 1)
            chosen = search.improve(batches // 3, deadline)
            if is_small:
                chosen, proven = _solve_whole(core, chosen, round_ * DEEP_NODES, wide, deadline)
                bound = min(bound, proven)
        yield Result(chosen, bound, method)


def _solve_whole(
    core: Problem, chosen: Choice, nodes: int, gap: float, deadline: float
) -> tuple[Choice, float]:
    answer = solver.solve(core, chosen, nodes + 1, gap, deadline - time.monotonic())
    if answer.chosen is not None:
        chosen = max(chosen, quick.repair(core, answer.chosen), key=core.value)
    return chosen, answer.bound
