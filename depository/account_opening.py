"""Opens accounts efficiently in bulk: assigns free codes and finds clients' nominee accounts."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable
from datetime import date
from itertools import count

from core import unit_of_work
from core.database import new_row
from depository.models import Account, Participant
from ledger import reservations

LETTERS = dict(zip(Account.TYPES, "HOFSMN", strict=True))
CLIENTS, NEXT_NUMBERS = "nominee accounts by client", "next account numbers"
# Codes are looked up this many at a time.
BLOCK = 100

# A participant's code, and its client's NIN.
Client = tuple[str, str]


def open_account(
    day: date, participant: Participant, kind: str, code: str = "", **details: object
) -> Account:
    code = code or _free_code(f"{participant.code[:26]}-{LETTERS[kind]}")
    if reservations.any_held():
        keys = account_keys(code, participant, kind, details.get("nin"))
        reservations.require_all_unreserved(keys)
    account = new_row(
        Account, code=code, participant=participant, type=kind, opened_on=day, **details
    )
    unit_of_work.save(account)
    if kind == Account.NOMINEE:
        unit_of_work.cache_for(CLIENTS)[participant.code, account.nin] = code
    return account


def account_keys(code: str, participant: Participant, kind: str, nin: object) -> list[str]:
    """Reservation keys for the values that must be unique to this account."""
    client = [reservations.reservation_key("client", participant.code, nin)]
    return [
        reservations.reservation_key("accounts", code),
        *(client if kind == Account.NOMINEE else []),
    ]


def nominee_accounts(clients: Iterable[Client]) -> dict[Client, str]:
    """Maps each of these clients to the code of its open account, or to an empty string."""
    known, missing = unit_of_work.cache_for(CLIENTS), defaultdict(list)
    for participant, nin in clients:
        if (participant, nin) not in known:
            missing[participant].append(nin)
    for participant, nins in missing.items():
        theirs = Account.objects.filter(
            participant=participant, type=Account.NOMINEE, closed_on=None, nin__any=nins
        )
        codes = dict(theirs.order_by().values_list("nin", "code"))
        known.update({(participant, nin): codes.get(nin, "") for nin in nins})
    return known


def _free_code(stem: str) -> str:
    numbers = unit_of_work.cache_for(NEXT_NUMBERS)
    for number in count(numbers.get(stem) or _first_with_room(stem) * BLOCK + 1):
        if number % BLOCK == 1:
            _taken(stem, number // BLOCK)  # Loads the whole block with one query.
        if not unit_of_work.load(Account, [_code(stem, number)]):
            break
    numbers[stem] = number + 1
    return _code(stem, number)


def _first_with_room(stem: str) -> int:
    """Codes are given in order and never freed, so the full blocks come first."""
    end = 0
    while _taken(stem, end) == BLOCK:
        end = 2 * end + 1
    return bisect_left(range(end), True, end // 2, key=lambda block: _taken(stem, block) < BLOCK)


def _taken(stem: str, block: int) -> int:
    codes = [_code(stem, block * BLOCK + place + 1) for place in range(BLOCK)]
    return len(unit_of_work.load(Account, codes))


def _code(stem: str, number: int) -> str:
    return f"{stem}{number if number > 1 else ''}"
