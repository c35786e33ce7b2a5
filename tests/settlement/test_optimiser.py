from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from settlement.optimiser import greedy, search, solver
from settlement.optimiser.branching import BranchTree
from settlement.optimiser.by_security import SecuritySubproblems
from settlement.optimiser.problem import Problem

PARTIES, PRODUCTS = 4, 2


def problem_of(trades, balances):
    """A trade is (seller, buyer, product, quantity, price). Cash positions come first."""
    seller, buyer, isin, quantity, price = np.array(trades, dtype=np.int64).T
    parties = len(balances) // (int(isin.max()) + 2)
    base, moves = parties * (isin + 1), seller != buyer
    return Problem(
        values=(quantity * price).astype(float),
        sources=np.array([base + seller, buyer]),
        targets=np.array([base + buyer, seller]),
        sizes=np.array([quantity, quantity * price]) * moves,
        balances=np.array(balances, dtype=np.int64),
        groups=isin,
    )


def random_problem(size, seed=1, parties=40, products=5):
    random = np.random.default_rng(seed)
    columns = [
        random.integers(low, high, size)
        for low, high in ((0, parties), (0, parties), (0, products), (1, 200), (90, 110))
    ]
    balances = [*random.integers(0, 60_000, parties), *random.integers(0, 250, parties * products)]
    return problem_of(np.array(columns).T, balances)


@st.composite
def small_markets(draw):
    party, scale = st.integers(0, PARTIES - 1), draw(st.sampled_from([1, 10**6]))
    trade = st.tuples(
        party, party, st.integers(0, PRODUCTS - 1), st.integers(1, 9), st.integers(scale, 9 * scale)
    )
    trades = [(0, 1, PRODUCTS - 1, 1, scale), *draw(st.lists(trade, min_size=4, max_size=8))]
    cash = draw(st.lists(st.integers(0, 50 * scale), min_size=PARTIES, max_size=PARTIES))
    held = draw(
        st.lists(st.integers(0, 9), min_size=PARTIES * PRODUCTS, max_size=PARTIES * PRODUCTS)
    )
    return problem_of(trades, cash + held)


def is_full(problem, chosen):
    fits = (problem.left(chosen)[problem.sources] >= problem.sizes).all(axis=0)
    return not (fits & ~chosen).any()


@settings(max_examples=150)
@given(small_markets())
def test_the_optimiser_equals_brute_force(problem):
    sets = (np.array(bits) for bits in product([False, True], repeat=len(problem)))
    best = max(problem.value(chosen) for chosen in sets if problem.is_valid(chosen))
    result = search.optimise(problem)
    assert problem.is_valid(result.chosen) and is_full(problem, result.chosen)
    assert problem.value(result.chosen) == best <= result.bound


@given(small_markets())
def test_the_quick_answers_are_valid_and_leave_nothing_that_could_settle(problem):
    for chosen in (
        greedy.repair(problem, problem.everything()),
        greedy.settle_without_netting(problem),
    ):
        assert problem.is_valid(chosen) and is_full(problem, chosen)


def test_neighbourhood_search_repeats_exactly_and_beats_the_quick_answer(monkeypatch):
    monkeypatch.setattr(search, "WHOLE_SIZE", 0)
    problem = random_problem(800)
    first, second = (search.optimise(problem, effort=0.2) for _ in range(2))
    assert (first.chosen == second.chosen).all() and problem.is_valid(first.chosen)
    assert (
        first.bound
        >= problem.value(first.chosen)
        > problem.value(search.optimise(problem, 0).chosen)
    )


def test_a_solver_that_fails_lies_or_overruns_costs_only_value(monkeypatch):
    problem = random_problem(60, parties=6, products=2)
    floor = problem.value(search.optimise(problem, 0).chosen)
    for name, value in (
        ("solver.solve", lambda *_, **__: 1 / 0),
        ("solver.solve", lambda part, *_, **__: solver.Solution(part.everything(), 0)),
        ("search.LAST_STOP_SECONDS", 0),
    ):
        with monkeypatch.context() as patch:
            patch.setattr(f"settlement.optimiser.{name}", value)
            chosen = search.optimise(problem).chosen
        assert problem.is_valid(chosen) and problem.value(chosen) >= floor


def test_sums_beyond_64_bits_are_still_exact():
    problem = problem_of([(0, 1, 0, 1, 10**16)] * 2000, [0, 3 * 10**16, 2000, 0])
    assert search.optimise(problem).chosen.sum() == 3


@settings(max_examples=60)
@given(small_markets(), st.lists(st.floats(0, 2), min_size=PARTIES, max_size=PARTIES))
def test_the_isins_and_their_branches_bound_every_valid_set_at_any_price(problem, cash_prices):
    sets = (np.array(bits) for bits in product([False, True], repeat=len(problem)))
    best = max(problem.value(one) for one in sets if problem.is_valid(one))
    products, start = (
        SecuritySubproblems(problem, np.inf),
        greedy.repair(problem, problem.everything()),
    )
    prices = np.array(cash_prices)[products.positions]
    for chosen, bound in (
        products.improve(start, prices),
        BranchTree(products, prices).grow(start, 3000, 0, np.inf),
    ):
        assert problem.is_valid(chosen) and problem.value(chosen) >= problem.value(start)
        assert bound >= best * (1 - 1e-9) - 1e-3


def test_branches_prove_what_no_price_of_cash_can():
    # One payer has 100 for three purchases in three ISINs. Only the last two fit together.
    trades = [(0, 1, 0, 1, 70), (0, 1, 1, 1, 45), (0, 1, 2, 1, 40)]
    problem = problem_of(trades, [0, 100, 1, 0, 1, 0, 1, 0])
    products, start = SecuritySubproblems(problem, np.inf), np.array([True, False, False])
    assert products.price(problem.values, np.ones(1))[1] == 100
    chosen, bound = BranchTree(products, np.ones(1)).grow(start, 100_000, 1, np.inf)
    assert chosen.tolist() == [False, True, True] and 85 <= bound <= 86


def test_a_failure_late_in_the_search_keeps_what_was_found_before(monkeypatch):
    monkeypatch.setattr(search, "EXACT_SIZE", 0)
    problem = random_problem(120, parties=12)
    early = search.optimise(problem, 0.1)
    monkeypatch.setattr(search, "NeighbourhoodSearch", None)
    late = search.optimise(problem)
    assert (late.chosen == early.chosen).all() and late.bound == early.bound < problem.values.sum()


@pytest.mark.parametrize("huge_size", [0, search.HUGE_SIZE])
def test_more_effort_never_gives_a_worse_set_or_a_looser_bound(monkeypatch, huge_size):
    monkeypatch.setattr(search, "HUGE_SIZE", huge_size)
    monkeypatch.setattr(search, "EXACT_SIZE", 0)
    monkeypatch.setattr(search, "WHOLE_SIZE", 0)
    problem = random_problem(120, parties=12)
    results = [search.optimise(problem, effort) for effort in (0, 0.1, 0.5, 0.9, 1, 1.9)]
    values, bounds = [problem.value(one.chosen) for one in results], [one.bound for one in results]
    assert values == sorted(values) and bounds == sorted(bounds, reverse=True)
    assert values[0] < values[-1] <= bounds[-1] < bounds[0]
