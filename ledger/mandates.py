"""Nothing is debited, locked or promised except under a mandate that names its position.

A request's mandate comes from its declared debits (depository/requests/debits.py). What a rule
does by itself states its own, with `mandated`.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from core.acts import Act
from core.refusals import Forbidden
from ledger.balances import Key


@contextmanager
def mandated(act: Act, *positions: Key) -> Iterator[None]:
    before, act.mandate = act.mandate, frozenset(positions)
    try:
        yield
    finally:
        act.mandate = before


def require_mandate(act: Act, positions: Iterable[Key]) -> None:
    for holder, asset in positions:
        if act.actor.is_staff and not act.actor.seconded:
            raise Forbidden("One member of staff alone cannot move anything.")
        if (holder, asset) not in act.mandate:
            raise Forbidden("Nothing here gives the right to debit {holder}.", holder=holder)
