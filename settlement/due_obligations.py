"""Loads the due net obligations and their balances into the arrays that the optimiser takes."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime
from itertools import compress, islice, repeat
from typing import Any

import numpy as np
from django.db.models import F, Q, QuerySet

from core.database import oldest_first
from core.money import KZT, round_half_up
from depository.models import Rate
from ledger.balances import PositionKey
from ledger.book_types import is_fund
from ledger.journal import Move
from settlement import earmarks
from settlement.models import EXCHANGE, MAIN, PENDING, REPO, Obligation
from settlement.optimiser import greedy
from settlement.optimiser.problem import CASH, Floats, Integers, Problem, Selection

CHUNK_ROWS = 50_000
COLUMNS = (
    "pk",
    "reference",
    "delivered_from",
    "delivered_into",
    "paid_from",
    "paid_into",
    "isin",
    "quantity",
    "currency",
    "amount_minor",
    "overdue",
    "watched",
)
# The positions that the two legs leave, and then those that they reach.
ENDS = (
    ("delivered_from", "isin"),
    ("paid_from", "currency"),
    ("delivered_into", "isin"),
    ("paid_into", "currency"),
)
# Stands for the guarantee fund's money, which is bounded by its caps and not by a balance.
UNLIMITED_BALANCE = 2**60


def due_for_netting(day: date, *, repo_legs_join: bool) -> QuerySet[Obligation]:
    repo = Q(stream=REPO) if repo_legs_join else Q(stream=REPO, settlement_date__lt=day)
    return Obligation.objects.filter(
        Q(stream=MAIN) | repo, status=PENDING, settlement_date__lte=day
    )


def has_any(due: QuerySet[Obligation]) -> bool:
    """`exists` may read all history, hoping for an early match. The order keeps to the index."""
    return bool(due.order_by("stream", "settlement_date").values("stream")[:1])


class _Numbering(dict[object, int]):
    def __missing__(self, key: object) -> int:
        self[key] = len(self)
        return self[key]

    def of(self, keys: Iterable[object]) -> list[int]:
        return list(map(self.__getitem__, keys))


@dataclass
class DueObligations:
    ids: Integers
    references: list[str]
    keys: list[PositionKey]
    # What the numbers in `groups` stand for.
    isins: list[str]
    amounts: Integers
    # The rate to KZT, and whether the obligation is overdue, which doubles its weight.
    rates: Floats
    overdue: Selection
    # Whether an event must be sent when the obligation settles.
    watched: Selection
    sources: Integers
    targets: Integers
    quantities: Integers
    groups: Integers
    day: date
    moment: datetime

    @classmethod
    def read(
        cls,
        due: QuerySet[Obligation],
        day: date,
        moment: datetime,
        beside: "DueObligations | None" = None,
    ) -> "DueObligations":
        """The obligations in `beside`, if it is given, are included without being read again."""
        positions, groups = _Numbering(), _Numbering()
        references: list[str] = []
        chunks = [np.empty((10, 0), dtype=np.int64)]
        if beside:
            positions.of(beside.keys)
            groups.of(beside.isins)
            references += beside.references
            chunks.append(beside._table())
        rows = (
            earmarks.with_holders(oldest_first(due))
            .annotate(
                overdue=Q(settlement_date__lt=day),
                watched=~Q(origin=EXCHANGE, payee=F("seller")) | earmarks.HAS_EARMARK,
            )
            .values_list(*COLUMNS)
            .iterator(chunk_size=CHUNK_ROWS)
        )
        while chunk := list(islice(rows, CHUNK_ROWS)):
            column = dict(zip(COLUMNS, zip(*chunk, strict=True), strict=True))
            references += column["reference"]
            ends = (zip(column[holder], column[asset], strict=True) for holder, asset in ENDS)
            numbers = [
                column["pk"],
                *(positions.of(keys) for keys in ends),
                column["quantity"],
                column["amount_minor"],
                groups.of(column["isin"]),
                column["overdue"],
                column["watched"],
            ]
            chunks.append(np.array(numbers, dtype=np.int64))
        table = np.concatenate(chunks, axis=1)
        if beside:
            order = np.argsort(table[0], kind="stable")
            table, references = table[:, order], [references[one] for one in order.tolist()]
        keys: list[PositionKey] = list(positions)  # type: ignore[arg-type]
        rates = {currency: float(rate) for currency, rate in Rate.all_at(moment).items()}
        return cls(
            ids=table[0],
            references=references,
            keys=keys,
            isins=list(map(str, groups)),
            sources=table[1:3],
            targets=table[3:5],
            quantities=table[5],
            amounts=table[6],
            groups=table[7],
            overdue=table[8].astype(bool),
            watched=table[9].astype(bool),
            rates=np.array([rates.get(asset, 1.0) for _holder, asset in keys])[table[2]],
            day=day,
            moment=moment,
        )

    def __len__(self) -> int:
        return len(self.ids)

    def only(self, chosen: Selection) -> "DueObligations":
        columns: dict[str, Any] = {
            name: value[..., chosen]
            for name, value in vars(self).items()
            if isinstance(value, np.ndarray)
        }
        return replace(self, references=list(compress(self.references, chosen)), **columns)

    def _table(self) -> Integers:
        legs = (self.sources, self.targets, self.quantities, self.amounts)
        return np.vstack([self.ids, *legs, self.groups, self.overdue, self.watched])

    def problem(self, balances: Mapping[PositionKey, int]) -> Problem:
        sizes = np.array([self.quantities, self.amounts]) * (self.sources != self.targets)
        free = np.fromiter(map(balances.get, self.keys, repeat(0)), np.int64, len(self.keys))
        for position in np.union1d(self.sources[CASH], self.targets[CASH]).tolist():
            if is_fund(self.keys[position]):
                free[position] = UNLIMITED_BALANCE
        return Problem(
            # Floats only weigh the choice. No sum that is booked or reported comes from them.
            values=self.amounts * self.rates * (1 + self.overdue),
            sources=self.sources,
            targets=self.targets,
            sizes=sizes,
            # An account with an old deficit has nothing to deliver, and holds up nobody else.
            balances=(free + self._advanced(np.ones(len(self), dtype=bool))).clip(min=0),
            groups=self.groups,
        )

    def paid_with_advances(self) -> Selection:
        """The obligations whose payers have an advance from the fund to spend."""
        keys = {(one.holder, one.currency) for one in earmarks.advances(self.day)}
        positions = [number for number, key in enumerate(self.keys) if key in keys] if keys else []
        return np.isin(self.sources[CASH], positions)

    def _advanced(self, chosen: Selection) -> Integers:
        """For each position, what the chosen obligations would take from its advances."""
        sizes = np.zeros(len(self.keys), dtype=np.int64)
        paying = self.ids[chosen & self.paid_with_advances()].tolist()
        for key, size in earmarks.advanced_for(paying, self.day).items():
            if size:
                sizes[self.keys.index(key)] = size
        return sizes

    def within_advances(self, problem: Problem, chosen: Selection) -> Selection:
        """Correct the choice if it spends an advance on a later date, as the search knows only
        balances.
        """
        later = self.paid_with_advances()
        if not later.any():
            return chosen
        own = problem.balances - self._advanced(problem.everything())
        if replace(problem, balances=own + self._advanced(chosen)).is_valid(chosen):
            return chosen
        earliest = {(one.holder, one.currency): one for one in earmarks.advances(self.day)[::-1]}
        for advance in earliest.values():
            payable = earmarks.payable_from(advance).filter(pk__any=self.ids[later].tolist())
            later &= ~np.isin(self.ids, list(payable.values_list("pk", flat=True)))
        members, first = np.flatnonzero(~later), ~problem.everything()
        first[members] = greedy.repair(problem.part(members, problem.balances), chosen[members])
        return greedy.repair(replace(problem, balances=own + self._advanced(first)), first)

    def value_minor(self, chosen: Selection) -> int:
        """The exact value of the chosen obligations, in tiyn."""
        rates = Rate.all_at(self.moment)
        by_currency: Counter[str] = Counter()
        payers, amounts = self.sources[CASH][chosen], self.amounts[chosen]
        # In two halves, neither of which can overflow.
        for shift, halves in ((32, amounts >> 32), (0, amounts & 0xFFFF_FFFF)):
            totals = np.zeros(len(self.keys), dtype=np.int64)
            np.add.at(totals, payers, halves)
            for position in np.flatnonzero(totals).tolist():
                by_currency[self.keys[position][1]] += int(totals[position]) << shift
        return round_half_up(
            sum(total * rates.get(code, 1) for code, total in by_currency.items()), KZT
        )

    def moves(self, chosen: Selection) -> Iterator[Move]:
        if not chosen.any():
            return
        books = [(earmarks.book_of(holder), asset) for holder, asset in self.keys]
        holders, assets = np.array(books, dtype=object).T
        references = np.array(self.references, dtype=object)[chosen]
        for leg, sizes in enumerate((self.quantities, self.amounts)):
            sources, targets = self.sources[leg, chosen], self.targets[leg, chosen]
            ends = holders[sources], holders[targets]
            yield from map(Move, *ends, assets[sources], sizes[chosen].tolist(), references)

    def count_by_party(self, chosen: Selection) -> Counter[str]:
        payers, payees = self.sources[CASH][chosen], self.targets[CASH][chosen]
        ends = np.concatenate([payers, payees[payees != payers]])
        counts: Counter[str] = Counter()
        for position, count in zip(*np.unique(ends, return_counts=True), strict=True):
            counts[earmarks.book_of(self.keys[position][0])] += int(count)
        return counts

    def digest(self, problem: Problem, settled: Selection) -> str:
        """A hash of the obligations left after `settled`, and of the balances that affect them."""
        rest, left = (
            ~settled,
            problem.left(settled).clip(max=UNLIMITED_BALANCE // 2).astype(np.int64),
        )
        parts = (self.ids[rest], problem.sizes[:, rest], left[self.sources[:, rest]])
        return hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()
