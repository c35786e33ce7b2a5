"""The calls to the HiGHS solver. It works in floats, so its answers are checked in integers."""

from collections.abc import Sequence
from typing import NamedTuple

import highspy
import numpy as np

from settlement.optimiser.problem import Floats, Integers, Problem, Selection


class Relaxation(NamedTuple):
    shares: Floats
    # What one more unit at each position would be worth.
    prices: Floats
    # What it costs, at those prices, to decide each obligation the other way.
    regrets: Floats


class Solution(NamedTuple):
    chosen: Selection | None
    bound: float


class SoftRow(NamedTuple):
    """A limit that may be missed, at a cost for each unit over it and under it."""

    entries: Floats
    limit: float
    over: float
    under: float


class Blend(NamedTuple):
    weights: Floats
    prices: Floats
    value: float


def relax(problem: Problem, seconds: float) -> Relaxation | None:
    highs, rows, row_scales, value_scale = _model(problem, seconds, whole=False)
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    solution = highs.getSolution()
    prices = np.zeros(len(problem.balances))
    prices[rows] = np.abs(solution.row_dual) * value_scale / row_scales
    return Relaxation(np.array(solution.col_value), prices, np.abs(solution.col_dual) * value_scale)


def solve(
    problem: Problem,
    start: Selection,
    nodes: int,
    gap: float,
    seconds: float,
    soft_rows: Sequence[SoftRow] = (),
    *,
    priced: bool = False,
) -> Solution:
    """Bounded by `nodes`, so that results are reproducible. `seconds` is only a backstop."""
    highs, _rows, _row_scales, value_scale = _model(problem, seconds, whole=True)
    highs.setOptionValue("mip_max_nodes", nodes)
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.setOptionValue("mip_abs_gap", gap / value_scale)
    highs.setOptionValue("mip_allow_restart", False)
    highs.setOptionValue("mip_heuristic_run_feasibility_jump", False)
    if priced:  # Given values of nearly zero, HiGHS 1.16's presolve can cut off the best set.
        highs.setOptionValue("presolve", "off")
    first = start.astype(float).tolist()
    for row in soft_rows:
        _add_soft_row(highs, row, value_scale)
        excess = (row.entries @ start - row.limit) / value_scale
        first += [max(0.0, excess), max(0.0, -excess)]
    solution = highspy.HighsSolution()
    solution.col_value = first
    highs.setSolution(solution)
    highs.run()
    solution = highs.getSolution()
    if not solution.value_valid:
        return Solution(None, np.inf)
    chosen = np.array(solution.col_value[: len(problem)]) > 0.5
    return Solution(chosen, -highs.getInfo().mip_dual_bound * value_scale)


def blend(
    groups: Integers,
    values: Floats,
    spent: Floats,
    cash: Floats,
    price_range: tuple[Floats, Floats],
) -> Blend:
    """Weigh each group's ways so that they add up to one, and together are worth most.

    Cash can be sold at the lower of its prices and bought at the higher, which keeps them steady.
    """
    scale, places = float(np.abs(values).mean()) or 1.0, len(cash)
    lowest, highest = price_range
    highs = _quiet()
    ones = np.ones(groups.max() + 1)
    lower, upper = np.r_[np.full(places, -highspy.kHighsInf), ones], np.r_[cash / scale, ones]
    highs.addRows(len(lower), lower, upper, 0, [], [], [])
    entries = np.c_[spent / scale, np.ones(len(values))]
    rows = np.c_[np.tile(np.arange(places), (len(values), 1)), places + groups]
    _add_columns(highs, -values / scale, rows, entries)
    for costs, entry in ((highest, -1.0), (-lowest, 1.0)):
        _add_columns(highs, costs, np.arange(places)[:, None], np.full((places, 1), entry))
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        raise ArithmeticError(f"HiGHS could not blend the ISINs: {highs.getModelStatus()}")
    solution = highs.getSolution()
    return Blend(
        np.array(solution.col_value[: len(values)]),
        np.abs(solution.row_dual[:places]),
        -highs.getInfo().objective_function_value * scale,
    )


def _add_columns(highs: highspy.Highs, costs: Floats, rows: Integers, entries: Floats) -> None:
    count, used = len(costs), entries != 0
    starts = np.cumsum(used.sum(axis=1)) - used.sum(axis=1)
    limits = np.zeros(count), np.full(count, highspy.kHighsInf)
    highs.addCols(count, costs, *limits, int(used.sum()), starts, rows[used], entries[used])


def _add_soft_row(highs: highspy.Highs, row: SoftRow, scale: float) -> None:
    used, limit = np.flatnonzero(row.entries), row.limit / scale
    highs.addRow(limit, limit, len(used), used, row.entries[used] / scale)
    last = np.full((2, 1), highs.getNumRow() - 1)
    _add_columns(highs, np.array([row.over, row.under]), last, np.array([[-1.0], [1.0]]))


def _quiet() -> highspy.Highs:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    return highs


def _model(
    problem: Problem, seconds: float, *, whole: bool
) -> tuple[highspy.Highs, Integers, Floats, float]:
    """One row for each position that could be overdrawn, scaled to entries of at most one."""
    count = len(problem)
    shortfalls = problem.flow(problem.sources, problem.everything()) - problem.balances
    rows = np.flatnonzero(shortfalls > 0)
    row_of = np.full(len(shortfalls), -1)
    row_of[rows] = np.arange(len(rows))

    ends = np.concatenate([problem.sources, problem.targets]).T
    entries = np.concatenate([problem.sizes, -problem.sizes]).T
    used = (entries != 0) & (row_of[ends] >= 0)
    indices, ends, entries = row_of[ends][used], ends[used], entries[used]
    # A leg larger than its row's whole shortfall does no more for the row than cover it.
    tightened = np.clip(entries, -shortfalls[ends], shortfalls[ends])
    limits = problem.balances[rows].copy()
    np.subtract.at(limits, indices, np.maximum(entries - tightened, 0))
    row_scales = np.ones(len(rows))
    np.maximum.at(row_scales, indices, np.abs(tightened))
    row_scales = np.sqrt(row_scales)
    value_scale = float(np.abs(problem.values).mean()) or 1.0

    highs = _quiet()
    highs.setOptionValue("time_limit", max(seconds, 0.01))
    model = highspy.HighsLp()
    model.num_col_, model.num_row_ = count, len(rows)
    model.col_cost_ = -problem.values / value_scale
    model.col_lower_, model.col_upper_ = np.zeros(count), np.ones(count)
    model.row_lower_ = np.full(len(rows), -highspy.kHighsInf)
    model.row_upper_ = limits / row_scales
    model.a_matrix_.start_ = np.concatenate([[0], np.cumsum(used.sum(axis=1))])
    model.a_matrix_.index_ = indices
    model.a_matrix_.value_ = tightened / row_scales[indices]
    if whole:
        model.integrality_ = [highspy.HighsVarType.kInteger] * count
    highs.passModel(model)
    return highs, rows, row_scales, value_scale
