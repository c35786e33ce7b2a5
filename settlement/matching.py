"""Finds the instruction that matches a settlement instruction, or its nearest miss (Procedures
4.1.1).
"""

from collections import defaultdict, deque
from collections.abc import Collection
from datetime import date
from functools import reduce
from itertools import islice
from operator import or_
from typing import NamedTuple

from django.db.models import Q, QuerySet

from core import unit_of_work
from core.database import execute
from depository.requests.kinds import UNMATCHED
from settlement.models import SettlementInstruction

DELIVER, RECEIVE = "deliver", "receive"
MATCHED_ON = ("product", "quantity", "amount_minor", "settlement_date")
ACCOUNT = "counterparty_account"


class MatchingSide(NamedTuple):
    owner: str
    counterparty: str
    delivers: bool


class MatchingTerms(NamedTuple):
    product: str
    quantity: int
    amount_minor: int
    settlement_date: date


class MatchingAccounts(NamedTuple):
    """An instruction's own account, and the counterparty's if it names that."""

    own: str
    named: str | None


MatchKey = tuple[MatchingSide, MatchingTerms]


class Candidates:
    """The numbers of instructions that were unmatched when they were listed, oldest first."""

    def __init__(self) -> None:
        self.numbers: deque[int] = deque()
        # Keyed by the account that a counterpart may name, if any, and the account that these name.
        self.by_accounts: dict[tuple[str | None, str | None], deque[int]] = defaultdict(deque)

    def add(self, number: int, accounts: MatchingAccounts) -> None:
        self.numbers.append(number)
        for own in (None, accounts.own):
            self.by_accounts[own, accounts.named].append(number)

    def agreeing(self, seeker: MatchingAccounts) -> list[deque[int]]:
        keys = ((seeker.named, named) for named in (None, seeker.own))
        return [numbers for key in keys if (numbers := self.by_accounts.get(key))]

    def first(self, count: int, seeker: MatchingAccounts) -> list[int]:
        """The candidates that `count` instructions will reach, plus one in case the
        first is taken.
        """
        lists = (self.numbers, *self.agreeing(seeker))
        return [number for numbers in lists for number in islice(numbers, count + 1)]

    def oldest(self, seeker: MatchingAccounts) -> SettlementInstruction | None:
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
# OFFSET forces an index lookup for each key. With a join, the planner reads every unmatched row.
_EXACTLY = f"""
    SELECT twin.* FROM unnest(
        %s::text[], %s::text[], %s::bool[], %s::text[], %s::bigint[], %s::bigint[], %s::date[]
    ) AS sought (owner, counterparty, gives, product, size, amount, day), LATERAL (
        {_UNMATCHED} AND (owner_id, counterparty_id, delivers) = (owner, counterparty, gives)
        AND (product_id, quantity, amount_minor, settlement_date) = (product, size, amount, day)
        OFFSET 0
    ) AS twin ORDER BY request_id
"""


def load_matches(sought: Collection[MatchKey]) -> dict[MatchKey, Candidates]:
    known = unit_of_work.cache_for("twins")
    if missing := list({one for one in sought if one not in known}):
        columns = zip(*((*side, *terms) for side, terms in missing), strict=True)
        found = execute(_EXACTLY, *map(list, columns))
        known.update({one: Candidates() for one in missing})
        for number, own, named, *row in found:
            known[MatchingSide(*row[:3]), MatchingTerms(*row[3:])].add(
                number, MatchingAccounts(own, named)
            )
    return known


def load_near_misses(
    sides: Collection[MatchingSide],
) -> dict[MatchingSide, dict[object, Candidates]]:
    known = unit_of_work.cache_for("near misses")
    if missing := list({side for side in sides if side not in known}):
        found = execute(_ON_SIDES, *map(list, zip(*missing, strict=True)))
        known.update({side: defaultdict(Candidates) for side in missing})
        for number, own, named, *row in found:
            for near_key in _near_miss_keys(MatchingTerms(*row[3:])):
                known[MatchingSide(*row[:3])][near_key].add(number, MatchingAccounts(own, named))
    return known


def find_match(sought: MatchKey, accounts: MatchingAccounts) -> SettlementInstruction | None:
    return load_matches([sought])[sought].oldest(accounts)


def find_near_miss(
    sought: MatchKey, accounts: MatchingAccounts
) -> tuple[SettlementInstruction, str] | None:
    """The oldest instruction that differs only in an account, or else in one term,
    and that field.
    """
    side, terms = sought
    if (other := _oldest(load_matches([sought])[sought].numbers)) and not find_match(
        sought, accounts
    ):
        return other, ACCOUNT
    if side not in unit_of_work.cache_for("near misses"):
        return _nearest_alone(side, terms, accounts)
    misses = [
        (other, name)
        for name, candidates in zip(MATCHED_ON, near_candidates(side, terms), strict=True)
        if (other := candidates.oldest(accounts))
    ]
    return min(misses, key=lambda miss: miss[0].pk, default=None)


def first_mismatch(one: SettlementInstruction, terms: MatchingTerms) -> str:
    """The first term in which the instruction differs, if any."""
    pairs = terms._asdict().items()
    return next((name for name, value in pairs if one.serializable_value(name) != value), "")


def _nearest_alone(
    side: MatchingSide, terms: MatchingTerms, accounts: MatchingAccounts
) -> tuple[SettlementInstruction, str] | None:
    if not (other := _alike(side, terms, accounts).first()):
        return None
    return unit_of_work.identity_map(other), first_mismatch(other, terms) or MATCHED_ON[0]


def _alike(
    side: MatchingSide, terms: MatchingTerms, accounts: MatchingAccounts
) -> QuerySet[SettlementInstruction]:
    """Near misses for a single request, which should not load every unmatched instruction."""
    wanted = terms._asdict()
    alike = (Q(**{name: wanted[name] for name in wanted if name != but}) for but in wanted)
    return SettlementInstruction.objects.filter(
        Q(counterparty_account=None) | Q(counterparty_account=accounts.own),
        Q(account=accounts.named) if accounts.named else Q(),
        reduce(or_, alike),
        status=UNMATCHED,
        **side._asdict(),
    ).order_by("pk")


def near_candidates(side: MatchingSide, terms: MatchingTerms) -> list[Candidates]:
    by_terms = load_near_misses([side])[side]
    return [by_terms.get(near_key, _NOBODY) for near_key in _near_miss_keys(terms)]


def add_candidate(
    number: int, side: MatchingSide, terms: MatchingTerms, accounts: MatchingAccounts
) -> None:
    """Add a newly unmatched instruction to the cache, so that later rows can match it."""
    if (candidates := unit_of_work.cache_for("twins").get((side, terms))) is not None:
        candidates.add(number, accounts)
    if (by_terms := unit_of_work.cache_for("near misses").get(side)) is not None:
        for near_key in _near_miss_keys(terms):
            by_terms[near_key].add(number, accounts)


def forget_candidates() -> None:
    """An amendment leaves an instruction listed under terms that it no longer has."""
    unit_of_work.invalidate("twins")
    unit_of_work.invalidate("near misses")


def _near_miss_keys(terms: MatchingTerms) -> list[tuple[object, ...]]:
    return [(*terms[:place], None, *terms[place + 1 :]) for place in range(len(terms))]


def _oldest(candidates: deque[int]) -> SettlementInstruction | None:
    while candidates:
        if (one := unit_of_work.get(SettlementInstruction, candidates[0])).status == UNMATCHED:
            return one
        candidates.popleft()
    return None
