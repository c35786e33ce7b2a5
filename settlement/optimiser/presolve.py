"""Presolve: finds, without searching, the obligations that cannot settle and those
that surely do.
"""

import numpy as np

from settlement.optimiser.problem import Problem, Selection

ROUNDS = 30


def presolve(problem: Problem) -> tuple[Selection, Selection]:
    """Returns what is certain to be in a best set, and what is still contested."""
    certain, contested = ~problem.everything(), problem.everything()
    secured = problem.balances.copy()
    for _ in range(ROUNDS):
        at_best = secured + problem.flow(problem.targets, contested)
        at_worst = secured - problem.flow(problem.sources, contested)
        impossible = contested & (problem.sizes > at_best[problem.sources]).any(axis=0)
        is_safe = (at_worst[problem.sources] >= 0) | (problem.sizes == 0)
        safe = contested & is_safe.all(axis=0) & (problem.values >= 0)
        if not (impossible.any() or safe.any()):
            break
        certain |= safe
        contested &= ~(impossible | safe)
        secured += problem.flow(problem.targets, safe) - problem.flow(problem.sources, safe)
    return certain, np.asarray(contested)
