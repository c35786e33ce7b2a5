"""Choose the most valuable set that the balances allow. The same inputs give the same set."""

import logging
import time
from typing import NamedTuple

import numpy as np

from settlement.optimiser import quick, solver
from settlement.optimiser.neighbourhoods import Search
from settlement.optimiser.presolve import presolve
from settlement.optimiser.problem import Choice, Problem

log = logging.getLogger(__name__)

# Up to the first size, prove the optimum. Up to the second, HiGHS can still work on the whole.
EXACT_SIZE, EXACT_NODES = 500, 5000
WHOLE_SIZE, WHOLE_NODES = 12_000, 200
# One neighbourhood is solved for so many contested obligations, up to a limit.
CONTESTED_PER_PART, MOST_PARTS = 50, 1600
# Gains below this share of the value due are not sought, except in exact solving.
NEGLIGIBLE = 1e-7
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
    found = _search_core(core, quick.repair(core, valid[contested]), effort, deadline)
    chosen[contested] = found.chosen
    return Result(chosen, secured + found.bound, found.method)


def _search_core(core: Problem, chosen: Choice, effort: float, deadline: float) -> Result:
    bound = core.value(core.everything())
    negligible = NEGLIGIBLE * bound
    if len(core) <= EXACT_SIZE:
        method, nodes, gap = "exact", EXACT_NODES, 0.0
    else:
        method, nodes, gap = "neighbourhoods", WHOLE_NODES, 100 * negligible
        relaxation = solver.relax(core, deadline - time.monotonic())
        if not relaxation:
            return Result(chosen, bound, "quick")
        bound = float(relaxation.shares @ core.values)
        chosen = max(chosen, quick.repair(core, relaxation.shares > 0.5), key=core.value)
        parts = int(effort * min(MOST_PARTS, len(core) / CONTESTED_PER_PART))
        chosen = Search(core, chosen, relaxation).improve(parts, negligible, deadline)
    if len(core) <= WHOLE_SIZE:
        answer = solver.solve(
            core, chosen, int(effort * nodes) + 1, gap, deadline - time.monotonic()
        )
        if answer.chosen is not None:
            chosen = max(chosen, quick.repair(core, answer.chosen), key=core.value)
            bound = min(bound, answer.bound)
    return Result(chosen, bound, method)
