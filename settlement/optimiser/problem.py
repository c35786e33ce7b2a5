"""A settlement cycle as a 0/1 programme: choose obligations so that no position is overdrawn."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]
Floats = NDArray[np.float64]
Selection = NDArray[np.bool_]

SECURITIES, CASH = 0, 1


@dataclass(frozen=True)
class Problem:
    """Each obligation has two legs; the arrays of legs have a row for securities and one for cash.

    A leg that moves nothing has size zero. Positions are numbered from zero.
    """

    values: Floats
    sources: Integers
    targets: Integers
    sizes: Integers
    balances: Integers
    # Obligations of different groups (ISINs) share no securities position.
    groups: Integers

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def fits_64_bits(self) -> bool:
        return float(self.sizes.sum(dtype=float)) + float(self.balances.max(initial=0)) < 2.0**62

    def everything(self) -> Selection:
        return np.ones(len(self), dtype=bool)

    def flow(self, ends: Integers, chosen: Selection) -> Integers:
        """The chosen legs' total at each position, exactly, however large."""
        kind = np.int64 if self.fits_64_bits else object
        totals = np.zeros(len(self.balances), dtype=kind)
        np.add.at(totals, ends[:, chosen].ravel(), self.sizes[:, chosen].ravel().astype(kind))
        return totals

    def left(self, chosen: Selection) -> Integers:
        return self.balances + self.flow(self.targets, chosen) - self.flow(self.sources, chosen)

    def is_valid(self, chosen: Selection) -> bool:
        return bool((self.left(chosen) >= 0).all())

    def value(self, chosen: Selection) -> float:
        return float(self.values[chosen].sum())

    def part(
        self, members: Integers, left: Integers, already: Selection | None = None
    ) -> "Problem":
        """The problem of these obligations alone, given what the others leave.

        `already` marks the members whose settlement `left` has counted in.
        """
        ends = np.concatenate([self.sources[:, members], self.targets[:, members]])
        positions, renumbered = np.unique(ends, return_inverse=True)
        sources, targets = np.split(renumbered.reshape(ends.shape), 2)
        part = Problem(
            self.values[members],
            sources,
            targets,
            self.sizes[:, members],
            left[positions],
            self.groups[members],
        )
        if already is None:
            return part
        return replace(part, balances=2 * part.balances - part.left(already))


class Incidence:
    """For each position, the obligations that have one end of a leg there."""

    def __init__(self, problem: Problem, ends: Integers) -> None:
        legs = np.flatnonzero(problem.sizes.ravel())
        positions, sizes = ends.ravel()[legs], problem.sizes.ravel()[legs]
        order = np.lexsort((sizes, positions))
        self.obligations, self.sizes = legs[order] % len(problem), sizes[order]
        self.starts = np.searchsorted(positions[order], np.arange(len(problem.balances) + 1))

    def at(self, position: int) -> tuple[Integers, Integers]:
        """Obligations and sizes, smallest first."""
        span = slice(self.starts[position], self.starts[position + 1])
        return self.obligations[span], self.sizes[span]
