"""Sums the effects of one or more steps, and filters them to what one party may see."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import chain

from core import effects, unit_of_work
from core.actors import CSD, Actor
from core.effects import (
    ChargeChanged,
    Effect,
    Locked,
    ObligationChanged,
    OutstandingMovements,
    Posted,
    RequestedMovement,
    StatusChanged,
    ValueReplaced,
)
from core.sandbox import FIRST_NUMBER
from depository.models import Account
from depository.requests.outcomes import ABANDONED_STATUSES
from ledger.balances import PositionKey
from ledger.book_types import is_cash
from ledger.models import OWN_BOOKS

# A kind, a source, a destination and an asset.
Flow = tuple[str, str, str, str]


@dataclass
class Changes:
    balances: Counter[PositionKey] = field(default_factory=Counter)
    locks: Counter[PositionKey] = field(default_factory=Counter)
    # The final state of each.
    obligations: dict[str, ObligationChanged] = field(default_factory=dict)
    charges: dict[int, ChargeChanged] = field(default_factory=dict)
    requests: dict[int, StatusChanged] = field(default_factory=dict)
    # The requested movements that were made, and those that open requests have yet to make.
    counts: Counter[Flow] = field(default_factory=Counter)
    sizes: Counter[Flow] = field(default_factory=Counter)
    outstanding: dict[int, dict[str, list[RequestedMovement]]] = field(default_factory=dict)
    # Parties with more queued work than the preview followed.
    still_queued: set[str] = field(default_factory=set)
    replaced: list[ValueReplaced] = field(default_factory=list)

    def hear(self, effects: Iterable[Effect], *, are_direct: bool = True) -> None:
        for one in effects:
            if isinstance(one, Posted):
                self.balances[one.source, one.asset] -= one.quantity
                self.balances[one.destination, one.asset] += one.quantity
            elif isinstance(one, Locked):
                self.locks[one.holder, one.asset] += one.change
            elif isinstance(one, ObligationChanged):
                self.obligations[one.reference] = one
            elif isinstance(one, ChargeChanged):
                self.charges[one.number] = one
            elif isinstance(one, StatusChanged):
                self.requests[one.number] = one
                if one.status in ABANDONED_STATUSES:
                    self.outstanding[one.number] = {}
            elif isinstance(one, OutstandingMovements):
                self.outstanding.setdefault(one.number, {})[one.purpose] = one.movements
            elif isinstance(one, ValueReplaced):
                self.replaced.append(one)
            elif one.quantity:
                self.counts[one[:4]] += 1
                self.sizes[one[:4]] += one.quantity

    def totals(self) -> dict[Flow, tuple[int, int]]:
        """The number and total size of the movements in each flow."""
        both = Changes(counts=self.counts.copy(), sizes=self.sizes.copy())
        for by_purpose in self.outstanding.values():
            both.hear(chain.from_iterable(by_purpose.values()))
        return {flow: (count, both.sizes[flow]) for flow, count in both.counts.items()}

    @classmethod
    def of(cls, found: effects.EffectLog) -> "Changes":
        changes = cls()
        for some, _are_direct in found.heard:
            changes.hear(some)
        return changes

    def followed_by(self, later: "Changes") -> "Changes":
        both = Changes(replaced=[*self.replaced, *later.replaced])
        for one in (self, later):
            for name in vars(one).keys() - {"replaced"}:
                # `Counter.update` adds, and `dict.update` replaces.
                getattr(both, name).update(getattr(one, name))
        # These still move unless the later steps are signed in time.
        both.outstanding |= self.outstanding
        return both

    @property
    def positions(self) -> list[PositionKey]:
        changed = {*self.balances, *self.locks}
        return sorted(key for key in changed if self.balances[key] or self.locks[key])

    def seen_by(self, actor: Actor) -> "Changes":
        if actor.is_staff:
            return self
        own = [key for key, party in position_owners(self.positions).items() if actor.sees(party)]
        return Changes(
            Counter({key: self.balances[key] for key in own}),
            Counter({key: self.locks[key] for key in own}),
            {
                name: one.seen_by(actor)
                for name, one in self.obligations.items()
                if actor.sees(one.seller, one.buyer)
            },
            {pk: one for pk, one in self.charges.items() if actor.sees(one.participant)},
            {
                pk: one._replace(note=None) if pk > FIRST_NUMBER else one
                for pk, one in self.requests.items()
                if actor.sees(*one.parties)
            },
            self.counts,
            self.sizes,
            self.outstanding,
            self.still_queued & {actor.party},
            self.replaced,
        )

    def digest(self) -> str:
        """A hash of the changes. Requests are only counted, as a new one has no number yet."""
        return effects.digest(
            [
                [(key, self.balances[key], self.locks[key]) for key in self.positions],
                [self.obligations[name] for name in sorted(self.obligations)],
                sorted((*one.signed_values, one.paid_minor) for one in self.charges.values()),
                sorted((one.kind, one.status) for one in self.requests.values()),
                sorted((*flow[1:], total) for flow, (_count, total) in self.totals().items()),
            ]
        )


def position_owners(positions: Iterable[PositionKey]) -> dict[PositionKey, str]:
    """The party that owns each position. A participant's code may stand for any of its accounts."""
    positions = set(positions)
    accounts = unit_of_work.load(
        Account, {holder for holder, asset in positions if not is_cash(asset)}
    )

    def owner(holder: str, asset: str) -> str:
        if not is_cash(asset) and holder in accounts:
            return accounts[holder].participant_id
        return CSD if holder in OWN_BOOKS.values() else holder

    return {key: owner(*key) for key in positions}
