"""The net obligations that are due, with their balances, in the form that the optimiser takes."""

import hashlib
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date, datetime
from itertools import islice

import numpy as np
from django.db.models import Q, QuerySet

from core.actors import CSD
from core.money import round_half_up
from depository.models import Rate
from ledger.balances import Key
from ledger.journal import Move
from settlement.models import EXCHANGE, MAIN, PENDING, REPO, Obligation
from settlement.optimiser.problem import CASH, Choice, Floats, Integers, Problem

CHUNK_ROWS = 50_000
COLUMNS = (
    *("pk", "reference", "origin", "seller", "seller_account", "buyer_account", "payer", "payee"),
    *("isin", "quantity", "currency", "amount_minor", "settlement_date"),
)
# Stands for the guarantee fund's money, which is bounded by its caps and not by a balance.
BOTTOMLESS = 2**60


def due_net(day: date, *, repo_legs_join: bool) -> QuerySet[Obligation]:
    repo = Q(stream=REPO) if repo_legs_join else Q(stream=REPO, settlement_date__lt=day)
    return Obligation.objects.filter(
        Q(stream=MAIN) | repo, status=PENDING, settlement_date__lte=day
    )


class _Numbering(dict[object, int]):
    def __missing__(self, key: object) -> int:
        self[key] = len(self)
        return self[key]


@dataclass
class Book:
    ids: Integers
    references: list[str]
    keys: list[Key]
    amounts: Integers
    # The rate to KZT, and whether the obligation is overdue, which doubles its weight.
    rates: Floats
    overdue: Choice
    # Whether anything waits to hear that the obligation has settled.
    watched: Choice
    sources: Integers
    targets: Integers
    quantities: Integers
    groups: Integers
    moment: datetime

    @classmethod
    def read(cls, due: QuerySet[Obligation], day: date, moment: datetime) -> "Book":
        positions, groups = _Numbering(), _Numbering()
        references: list[str] = []
        chunks = [np.empty((0, 10), dtype=np.int64)]
        rows = due.order_by("pk").values_list(*COLUMNS, named=True).iterator(chunk_size=CHUNK_ROWS)
        while chunk := list(islice(rows, CHUNK_ROWS)):
            references += [row.reference for row in chunk]
            numbers = [
                (
                    row.pk,
                    positions[row.seller_account, row.isin],
                    positions[row.payer, row.currency],
                    positions[row.buyer_account, row.isin],
                    positions[row.payee, row.currency],
                    row.quantity,
                    row.amount_minor,
                    groups[row.isin],
                    row.settlement_date < day,
                    row.origin != EXCHANGE or row.payee != row.seller,
                )
                for row in chunk
            ]
            chunks.append(np.array(numbers, dtype=np.int64))
        table = np.ascontiguousarray(np.concatenate(chunks).T)
        keys: list[Key] = list(positions)  # type: ignore[arg-type]
        rates = {currency: float(rate) for currency, rate in Rate.all_at(moment).items()}
        return cls(
            ids=table[0],
            references=references,
            keys=keys,
            sources=table[1:3],
            targets=table[3:5],
            quantities=table[5],
            amounts=table[6],
            groups=table[7],
            overdue=table[8].astype(bool),
            watched=table[9].astype(bool),
            rates=np.array([rates.get(asset, 1.0) for _holder, asset in keys])[table[2]],
            moment=moment,
        )

    def __len__(self) -> int:
        return len(self.ids)

    def problem(self, balances: Mapping[Key, int]) -> Problem:
        sizes = np.array([self.quantities, self.amounts]) * (self.sources != self.targets)
        free = [BOTTOMLESS if key[0] == CSD else balances[key] for key in self.keys]
        return Problem(
            # Floats only weigh the choice. No sum that is booked or reported comes from them.
            values=self.amounts * self.rates * (1 + self.overdue),
            sources=self.sources,
            targets=self.targets,
            sizes=sizes,
            balances=np.array(free, dtype=np.int64),
            groups=self.groups,
        )

    def value_minor(self, chosen: Choice) -> int:
        """In KZT, exactly."""
        rates = Rate.all_at(self.moment)
        by_currency: Counter[str] = Counter()
        payers, amounts = self.sources[CASH][chosen], self.amounts[chosen]
        totals = np.zeros(len(self.keys), dtype=object)
        np.add.at(totals, payers, amounts.astype(object))
        for position in np.unique(payers).tolist():
            by_currency[self.keys[position][1]] += totals[position]
        return round_half_up(sum(total * rates.get(code, 1) for code, total in by_currency.items()))

    def moves(self, chosen: Choice) -> Iterator[Move]:
        keys, references = self.keys, self.references
        places = np.flatnonzero(chosen)
        for leg, sizes in enumerate((self.quantities, self.amounts)):
            columns = (places, self.sources[leg, places], self.targets[leg, places], sizes[places])
            for place, source, target, size in zip(*(c.tolist() for c in columns), strict=True):
                holder, asset = keys[source]
                yield Move(holder, keys[target][0], asset, size, references[place])

    def count_by_party(self, chosen: Choice) -> Counter[str]:
        payers, payees = self.sources[CASH][chosen], self.targets[CASH][chosen]
        ends = np.concatenate([payers, payees[payees != payers]])
        counts: Counter[str] = Counter()
        for position, count in zip(*np.unique(ends, return_counts=True), strict=True):
            counts[self.keys[position][0]] += int(count)
        return counts

    def digest(self, problem: Problem, settled: Choice) -> str:
        """Identifies what is left once `settled` has gone, with the balances that bear on it."""
        rest, left = ~settled, problem.left(settled).clip(max=BOTTOMLESS // 2).astype(np.int64)
        parts = (self.ids[rest], problem.sizes[:, rest], left[self.sources[:, rest]])
        return hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()
