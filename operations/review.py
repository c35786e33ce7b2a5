"""What a set of steps would do, found by taking them for real and undoing them."""

import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from django.db import transaction
from django.db.models import Max, Sum

from core.acts import Act, writing
from core.database import keeps_others_waiting
from core.refusals import Refusal
from core.sheets import Block
from depository.models import Request
from depository.requests import actions
from depository.requests.kinds import Action, Kind, load_all
from depository.requests.parts import PART_SECONDS
from depository.requests.reading import read_values
from fails import guarantee
from ledger.balances import Key
from ledger.models import Entry, LockChange, Posting


class Foreseen(NamedTuple):
    """The figures of one step. They can change while its request does not."""

    totals: list[tuple[str, int]]
    blocks: list[Block]


@dataclass
class Step:
    request: Kind
    action: Action
    # Of the request, as its signer saw it.
    version: int
    refusal: Refusal | None = None
    status_after: str = ""

    def texts_from(self, typed: Mapping[str, str]) -> dict[str, str]:
        return {one.column: typed.get(one.column, "") for one in self.action.takes.values()}

    def foreseen(self, act: Act, typed: Mapping[str, str]) -> Foreseen:
        request, action = self.request, self.action
        try:
            values = read_values(action.takes.values(), self.texts_from(typed), request)
            if action is actions.COUNTERSIGN:
                blocks = actions.awaiting_signature(act, request)
            else:
                blocks = actions.consequences(act, request, action, values)
            return Foreseen(actions.totals(act, request, action, values), list(blocks))
        except Refusal:  # The trial tells why.
            return Foreseen([], [])


@dataclass
class Effects:
    balances: Counter[Key] = field(default_factory=Counter)
    locks: Counter[Key] = field(default_factory=Counter)
    # In tiyn.
    guarantee: int = 0


def try_out(act: Act, steps: Sequence[Step], typed: Mapping[str, str]) -> Effects:
    """As if any second person had signed too. Each step learns its outcome.

    A trial holds the writer's lock, so it ends as soon as somebody waits, and the next begins from
    the books as they are. The steps are checked again when they are really taken.
    """
    effects, waiting = Effects(), list(reversed(steps))
    signer = replace(act.actor, seconded=True)
    while waiting:
        tried: list[Step] = []
        with _undone(act, effects):
            ends = time.perf_counter() + PART_SECONDS
            while waiting:
                tried.append(step := waiting.pop())
                number, texts = step.request.request.pk, step.texts_from(typed)
                try:
                    row = actions.take(
                        signer, act.at, number, step.action.name, texts, step.version
                    )
                    step.status_after = row.status
                except Refusal as refusal:
                    step.refusal = refusal
                if time.perf_counter() > ends or keeps_others_waiting():
                    break
            _add_promised(act, [one for one in tried if not one.refusal], effects)
    return effects


@contextmanager
def _undone(act: Act, effects: Effects) -> Iterator[None]:
    with transaction.atomic():
        with writing():
            last = Entry.objects.aggregate(last=Max("pk"))["last"] or 0
            before = guarantee.available(act.day)
            yield
            effects.guarantee += guarantee.available(act.day) - before
            moves = Posting.objects.filter(entry__gt=last).values_list(
                "source", "destination", "asset"
            )
            for source, destination, asset, size in moves.annotate(Sum("quantity")):
                effects.balances[source, asset] -= int(size)
                effects.balances[destination, asset] += int(size)
            locks = LockChange.objects.filter(entry__gt=last).values_list("holder", "asset")
            for holder, asset, change in locks.annotate(Sum("change")):
                effects.locks[holder, asset] += int(change)
        transaction.set_rollback(True)


def _add_promised(act: Act, steps: Sequence[Step], effects: Effects) -> None:
    rows = Request.objects.filter(pk__any=[step.request.request.pk for step in steps])
    for request in load_all(rows):
        for move in request.promised(act):
            effects.balances[move.source, move.asset] -= move.quantity
            effects.balances[move.destination, move.asset] += move.quantity
