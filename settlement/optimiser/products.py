"""Each ISIN by itself. They share only cash, so at a price for cash they fall apart.

Whatever the prices, the parts' own bounds add up to a bound for the whole (a Lagrangian one). HiGHS
cuts each far below its relaxation, and what it finds on the way is adopted if cash allows.
"""

import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from settlement.optimiser import quick, solver
from settlement.optimiser.neighbourhoods import THREADS
from settlement.optimiser.presolve import presolve
from settlement.optimiser.problem import CASH, SECURITIES, Choice, Floats, Integers, Problem

# A part gets fewer nodes the larger it is. Above the last size its relaxation must do.
NODES_TIMES_SIZE, MOST_NODES, LARGEST = 100_000, 500, 40_000
REBALANCINGS = 3


def improve(
    problem: Problem, chosen: Choice, prices: Floats, effort: int, gap: float, deadline: float
) -> tuple[Choice, float]:
    """A set that is no worse, and a bound. A part that is within `gap` is left as it is."""
    cash = np.concatenate([problem.sources[CASH], problem.targets[CASH]])
    prices = np.where(np.isin(np.arange(len(prices)), cash), prices, 0)
    gains = problem.sizes[CASH] * (prices[problem.targets[CASH]] - prices[problem.sources[CASH]])
    without_cash = replace(
        problem, values=problem.values + gains, sizes=problem.sizes * np.array([[1], [0]])
    )
    order = np.argsort(problem.groups, kind="stable")
    parts = np.split(order, np.flatnonzero(np.diff(problem.groups[order])) + 1)
    parts.sort(key=len, reverse=True)

    def alone(members: Integers) -> solver.Answer:
        part = without_cash.part(members, problem.balances)
        return _solve(part, chosen[members], effort, gap, deadline)

    with ThreadPoolExecutor(THREADS) as pool:
        answers = list(pool.map(alone, parts))
    together = chosen.copy()
    for members, (answer, _bound) in zip(parts, answers, strict=True):
        if answer is None:
            continue
        together[members] = answer
        if problem.values[members] @ (1.0 * answer - chosen[members]) > 0:
            chosen = _adopt(problem, chosen, members, answer)
    for _ in range(REBALANCINGS):
        together = _rebalance(problem, together, chosen, prices > 0, deadline)
        chosen = max(chosen, together, key=problem.value)
    return chosen, float(prices @ problem.balances) + sum(one.bound for one in answers)


def _rebalance(
    problem: Problem, wanted: Choice, valid: Choice, is_scarce: Choice, deadline: float
) -> Choice:
    """The parts' answers leave cash idle or overdrawn. Trades that are free to flip mend it."""
    left = problem.left(wanted)
    spare = left[np.where(wanted, problem.targets[SECURITIES], problem.sources[SECURITIES])]
    matters = is_scarce | (left < 0)
    is_useful = matters[problem.sources[CASH]] | matters[problem.targets[CASH]]
    members = np.flatnonzero(is_useful & (spare >= problem.sizes[SECURITIES]) | (wanted != valid))
    if not len(members):
        return valid
    part = problem.part(members, left, already=wanted[members])
    if not (relaxed := solver.relax(part, deadline - time.monotonic())):
        return valid
    rounded = wanted.copy()
    rounded[members] = relaxed.shares > 0.5
    return quick.repair(problem, rounded)


def _solve(part: Problem, start: Choice, effort: int, gap: float, deadline: float) -> solver.Answer:
    certain, contested = presolve(part)
    secured, members = part.value(certain), np.flatnonzero(contested)
    if not len(members):
        return solver.Answer(certain, secured)
    core = part.part(members, part.left(certain))
    relaxed = solver.relax(core, deadline - time.monotonic())
    bound = float(relaxed.shares @ core.values if relaxed else core.values.clip(min=0).sum())
    if secured + bound - part.value(start) <= gap or len(core) > LARGEST:
        return solver.Answer(None, secured + bound)
    nodes = effort * min(MOST_NODES, 1 + NODES_TIMES_SIZE // len(core))
    answer = solver.solve(core, start[members], nodes, gap, deadline - time.monotonic())
    if answer.chosen is None:
        return solver.Answer(None, secured + bound)
    certain[members] = answer.chosen
    return solver.Answer(certain, secured + min(bound, answer.bound))


def _adopt(problem: Problem, chosen: Choice, members: Integers, answer: Choice) -> Choice:
    changed = chosen.copy()
    changed[members] = answer
    if not problem.is_valid(changed):
        changed = quick.repair(problem, changed)
    return max(chosen, changed, key=problem.value)
