"""Traces which positions may cover which others through the items in the recycling queue."""

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property

from core import unit_of_work
from core.acts import Act
from depository.recycling.item_types import ITEM_TYPES, ItemType, M
from ledger.balances import PositionKey


class DependencyGraph:
    """Which positions the due items may feed from which others. It is loaded on first use."""

    def __init__(self, act: Act) -> None:
        self.act = act
        self._contested: dict[tuple[str, PositionKey], set[PositionKey]] = {}

    @cached_property
    def feeders(self) -> dict[PositionKey, list[PositionKey]]:
        found = defaultdict(list)
        for line in ITEM_TYPES.values():
            with unit_of_work.without_flush():
                for source, target in line.routes(line.due(self.act).order_by()):
                    found[target].append(source)
        return found

    def upstream(self, positions: Iterable[PositionKey]) -> set[PositionKey]:
        """These positions, and all from which securities may reach them."""
        found, reached = list(positions), set()
        while found:
            if (position := found.pop()) not in reached:
                reached.add(position)
                found += self.feeders.get(position, ())
        return reached

    def contested(self, line: ItemType[M], position: PositionKey) -> set[PositionKey]:
        """The position, and all where the backlog could cover another item that would debit it."""
        if (key := (line.name, position)) not in self._contested:
            with unit_of_work.without_flush():
                others = line.also_awaited(self.act, position)
            self._contested[key] = self.upstream([position, *others]) if others else {position}
        return self._contested[key]
