"""Finding an instruction's counterpart, or the nearest thing to one (4.1.1)."""

from collections import defaultdict, deque
from collections.abc import Collection
from datetime import date
from functools import reduce
from itertools import islice
from operator import or_
from typing import NamedTuple

from django.db.models import Q, QuerySet

from core import batch
from core.database import execute
from depository.requests.kinds import UNMATCHED
from settlement.models import SettlementInstruction

DELIVER, RECEIVE = "deliver", "receive"
MATCHED_ON = ("product", "quantity", "amount_minor", "settlement_date")
ACCOUNT = "counterparty_account"


class Side(NamedTuple):
    owner: str
    counterparty: str
    delivers: bool


class Terms(NamedTuple):
    product: str
    quantity: int
    amount_minor: int
    settlement_date: date


class Accounts(NamedTuple):
    """An instruction's own account, and the counterparty's if it names that."""

    own: str
    named: str | None


Sought = tuple[Side, Terms]


class Candidates:
    """The numbers of instructions that were unmatched when they were listed, oldest first."""

    def __init__(self) -> None:
        self.numbers: deque[int] = deque()
        # By the account that a seeker may name, if any, and the one that they name themselves.
        self.by_accounts: dict[tuple[str | None, str | None], deque[int]] = defaultdict(deque)

    def add(self, number: int, accounts: Accounts) -> None:
        self.numbers.append(number)
        for own in (None, accounts.own):
            self.by_accounts[own, accounts.named].append(number)

    def agreeing(self, seeker: Accounts) -> list[deque[int]]:
        keys = ((seeker.named, named) for named in (None, seeker.own))
        return [numbers for key in keys if (numbers := self.by_accounts.get(key))]

    def first(self, count: int, seeker: Accounts) -> list[int]:
        """Those that so many seekers will come to. One more, as the first may be taken already."""
        lists = (self.numbers, *self.agreeing(seeker))
        return [number for numbers in lists for number in islice(numbers, count + 1)]

    def oldest(self, seeker: Accounts) -> SettlementInstruction | None:
        if not self.numbers:
            return None
        found = filter(None, map(_oldest, self.agreeing(seeker)))
        return min(found, key=lambda one: one.pk, default=None)


_NOBODY = Candidates()

_UNMATCHED = """
    SELECT request_id, account_id, counterparty_account_id, owner_id, counterparty_id, delivers,
        product_id, quantity, amount_minor, settlement_date
    FROM settlement_settlementinstruction WHERE status = 'unmatched'
"""
_ON_SIDES = f"""
    {_UNMATCHED} AND (owner_id, counterparty_id, delivers) IN (
        SELECT * FROM unnest(%s::text[], %s::text[], %s::bool[])
    ) ORDER BY request_id
"""
# OFFSET has each looked up in the index. Given a join, the planner reads all that is unmatched.
_EXACTLY = f"""
    SELECT twin.* FROM unnest(
        %s::text[], %s::text[], %s::bool[], %s::text[], %s::bigint[], %s::bigint[], %s::date[]
    ) AS sought (owner, counterparty, gives, product, size, amount, day), LATERAL (
        {_UNMATCHED} AND (owner_id, counterparty_id, delivers) = (owner, counterparty, gives)
        AND (product_id, quantity, amount_minor, settlement_date) = (product, size, amount, day)
        OFFSET 0
    ) AS twin ORDER BY request_id
"""


def load_twins(sought: Collection[Sought]) -> dict[Sought, Candidates]:
    known = batch.memory("twins")
    if missing := list({one for one in sought if one not in known}):
        columns = zip(*((*side, *terms) for side, terms in missing), strict=True)
        found = execute(_EXACTLY, *map(list, columns))
        known.update({one: Candidates() for one in missing})
        for number, own, named, *row in found:
            known[Side(*row[:3]), Terms(*row[3:])].add(number, Accounts(own, named))
    return known


def load_near_misses(sides: Collection[Side]) -> dict[Side, dict[object, Candidates]]:
    known = batch.memory("near misses")
    if missing := list({side for side in sides if side not in known}):
        found = execute(_ON_SIDES, *map(list, zip(*missing, strict=True)))
        known.update({side: defaultdict(Candidates) for side in missing})
        for number, own, named, *row in found:
            for blurred in _each_but_one(Terms(*row[3:])):
                known[Side(*row[:3])][blurred].add(number, Accounts(own, named))
    return known


def twin(sought: Sought, accounts: Accounts) -> SettlementInstruction | None:
    return load_twins([sought])[sought].oldest(accounts)


def nearest(sought: Sought, accounts: Accounts) -> tuple[SettlementInstruction, str] | None:
    """The oldest that differs in an account alone, or else in one term alone, and which."""
    side, terms = sought
    if (other := _oldest(load_twins([sought])[sought].numbers)) and not twin(sought, accounts):
        return other, ACCOUNT
    if side not in batch.memory("near misses"):
        return _nearest_alone(side, terms, accounts)
    misses = [
        (other, name)
        for name, candidates in zip(MATCHED_ON, near_candidates(side, terms), strict=True)
        if (other := candidates.oldest(accounts))
    ]
    return min(misses, key=lambda miss: miss[0].pk, default=None)


def differing(one: SettlementInstruction, terms: Terms) -> str:
    """The first of the terms that it does not share, if any."""
    pairs = terms._asdict().items()
    return next((name for name, value in pairs if one.serializable_value(name) != value), "")


def _nearest_alone(
    side: Side, terms: Terms, accounts: Accounts
) -> tuple[SettlementInstruction, str] | None:
    if not (other := _alike(side, terms, accounts).first()):
        return None
    return batch.known(other), differing(other, terms) or MATCHED_ON[0]


def _alike(side: Side, terms: Terms, accounts: Accounts) -> QuerySet[SettlementInstruction]:
    """For a single request, which should not read all that is unmatched."""
    wanted = terms._asdict()
    alike = (Q(**{name: wanted[name] for name in wanted if name != but}) for but in wanted)
    return SettlementInstruction.objects.filter(
        Q(counterparty_account=None) | Q(counterparty_account=accounts.own),
        Q(account=accounts.named) if accounts.named else Q(),
        reduce(or_, alike),
        status=UNMATCHED,
        **side._asdict(),
    ).order_by("pk")


def near_candidates(side: Side, terms: Terms) -> list[Candidates]:
    by_terms = load_near_misses([side])[side]
    return [by_terms.get(blurred, _NOBODY) for blurred in _each_but_one(terms)]


def list_unmatched(number: int, side: Side, terms: Terms, accounts: Accounts) -> None:
    """Let the rest of the batch find one that it has just left unmatched."""
    if (candidates := batch.memory("twins").get((side, terms))) is not None:
        candidates.add(number, accounts)
    if (by_terms := batch.memory("near misses").get(side)) is not None:
        for blurred in _each_but_one(terms):
            by_terms[blurred].add(number, accounts)


def forget_candidates() -> None:
    """An amendment leaves an instruction listed under terms that it no longer has."""
    batch.changed("twins")
    batch.changed("near misses")


def _each_but_one(terms: Terms) -> list[tuple[object, ...]]:
    return [(*terms[:place], None, *terms[place + 1 :]) for place in range(len(terms))]


def _oldest(candidates: deque[int]) -> SettlementInstruction | None:
    while candidates:
        if (one := batch.get(SettlementInstruction, candidates[0])).status == UNMATCHED:
            return one
        candidates.popleft()
    return None
