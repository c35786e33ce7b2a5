"""Nothing is debited, locked or promised except under a mandate that names its position.

A request's mandate comes from its declared debits (depository/requests/debits.py). What a rule does
by itself states its own, with `debit_mandate`.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from core.acts import Act
from core.refusals import Forbidden
from ledger.balances import PositionKey


@contextmanager
def debit_mandate(act: Act, *positions: PositionKey) -> Iterator[None]:
    before, act.mandate = act.mandate, frozenset(positions)
    try:
        yield
    finally:
        act.mandate = before


def require_mandate(act: Act, positions: Iterable[PositionKey]) -> None:
    for holder, asset in positions:
        if act.actor.is_staff and not act.actor.countersigned:
            raise Forbidden("Moving securities or cash needs two members of staff.")
        if (holder, asset) not in act.mandate:
            raise Forbidden("This request does not authorise a debit to {holder}.", holder=holder)
