"""Test data: three brokers with ample cash and securities, and the files that they send."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from random import Random

from core import site
from core.actors import CSD, Actor, Role, replay_actor
from core.parsing import parse_datetime
from depository.models import Request, User
from depository.requests import actions, row_import
from depository.requests.field_input import Row
from depository.requests.kinds import KINDS

TODAY = "2026-04-15"
# After the main cycle, with hours left in which everything is taken.
AFTERNOON = parse_datetime(f"{TODAY} 13:05")
SELLER, BUYER, BYSTANDER = BROKERS = ("SELL", "BUY", "THIRD")
ISIN, PLENTY = "KZX000009998", 10**9

Cells = dict[str, object]


def register() -> None:
    share = {"name": "Share", "kind": "equity", "currency": "KZT", "repo_markets": "aix netting"}
    load("products", {"isin": ISIN, **share})
    load("prices", {"isin": ISIN, "last": 10})
    User.objects.create(username="feed", role=Role.SUPERVISOR)
    for code in BROKERS:
        load("participants", {"participant": code, "name": code, "roles": "member"})
        load("accounts", {"account": f"{code}-H", "participant": code, "type": "house"})
        load("accounts", {"account": f"{code}-O", "participant": code, "type": "domestic_omnibus"})
        lodge(code, ISIN, PLENTY)
        cash = {"participant": code, "currency": "KZT", "amount": PLENTY}
        load("cash_credits", {"reference": f"FLOAT-{code}", **cash})
        User.objects.create(username=code, role=Role.SUBMITTER, participant_id=code)


def lodge(broker: str, isin: str, quantity: int) -> None:
    shares = {"account": f"{broker}-H", "isin": isin, "quantity": quantity}
    load("lodgements", {"reference": (reference := f"{isin}-{broker}"), **shares}, by=broker)
    for step in ("approve", "confirm"):
        actions.perform_action(
            replay_actor(), site.now(), Request.objects.get(reference=reference).pk, step, {}
        )


def person(name: str) -> Actor:
    return User.objects.get(username=name).actor


def exchange() -> Actor:
    return replace(person("feed"), role=Role.EXCHANGE)


def transfer(quantity: int, broker: str = SELLER) -> Cells:
    accounts = {"from_account": f"{broker}-H", "to_account": f"{broker}-O"}
    return {"isin": ISIN, "quantity": quantity, **accounts}


def delivery(quantity: int) -> Cells:
    side = {"direction": "deliver", "account": f"{SELLER}-H", "counterparty": BUYER}
    return {"isin": ISIN, "quantity": quantity, "settlement_date": TODAY, **side}


def receipt(quantity: int) -> Cells:
    side = {"direction": "receive", "account": f"{BUYER}-H", "counterparty": SELLER}
    return delivery(quantity) | side


def trade(quantity: int) -> Cells:
    accounts = {"seller_account": f"{SELLER}-H", "buyer_account": f"{BUYER}-H"}
    return {"isin": ISIN, "quantity": quantity, "price": 10, **accounts}


def repo(quantity: int) -> Cells:
    return trade(quantity) | {"market": "aix", "term_days": 1, "rate": 14}


def file_of(row: Callable[[int], Cells], count: int, seed: int) -> bytes:
    """One seed gives the same quantities, so receipts match their deliveries."""
    chance = Random(seed)
    lines = [_line(["reference", *row(1)])]
    for number in range(count):
        lines.append(_line([f"{row.__name__}-{number}", *row(chance.randint(1, 1000)).values()]))
    return "".join(lines).encode()


def _line(cells: Iterable[object]) -> str:
    return ",".join(map(str, cells)) + "\n"


def load(kind: str, *lines: Cells, by: str = CSD) -> None:
    rows = [Row(2, site.now(), [str(cell) for cell in cells.values()]) for cells in lines]
    for _row, refusal in row_import.submit_rows(
        replay_actor(by), KINDS[kind], list(lines[0]), rows
    ).refused:
        raise SystemExit(f"{kind}: {refusal}")
