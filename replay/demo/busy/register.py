"""Generates the busy demo's participants, clients and securities. Every name is made up."""

from collections.abc import Iterator, Sequence
from random import Random
from typing import NamedTuple

from stdnum import iban, isin

from core.actors import Role
from replay.demo.market import STARTS_AT
from replay.demo.users import DemoUser
from replay.sources import SourceFile

# With the sample market's seven, they make thirty. Each is named after an animal.
ANIMALS = (
    "Avocet Beluga Corsac Dipper Egret Flamingo Gazelle Hoopoe Ibex Jerboa Kestrel Lapwing Manul "
    "Nightjar Oriole Pelican Quail Roller Sandgrouse Tolai Urial Vole Wagtail"
)
FIRM_NAMES = {
    f"P{number:02}": f"{animal} {('Capital', 'Securities', 'Invest', 'Markets')[number % 4]}"
    for number, animal in enumerate(ANIMALS.split(), 1)
}
FIRMS = list(FIRM_NAMES)
# These keep no cash, so that they have reason to ask for facilitation.
SHORT_OF_CASH = FIRMS[-4:]
FUNDED = FIRMS[:-4]
CLIENTS = {"A": 20_000, **dict.fromkeys(FIRMS, 100)}
BROKER_USERS = [DemoUser(f"broker-{code.lower()}", Role.AUTHORISER, code, "") for code in FIRMS]

# A client's name says that it is a sample, and has a colour, an animal and a number.
NAME_PARTS = (
    (
        "Sample",
        ("Amber", "Azure", "Copper", "Crimson", "Golden", "Indigo", "Olive", "Silver"),
        ("Badger", "Crane", "Falcon", "Heron", "Lynx", "Marmot", "Otter", "Saiga"),
    ),
    (
        "Образец",
        ("Алый", "Белый", "Бурый", "Жёлтый", "Зелёный", "Медный", "Синий", "Янтарный"),
        ("Барсук", "Беркут", "Ёж", "Журавль", "Кулан", "Лебедь", "Сокол", "Сурок"),
    ),
    (
        "Үлгі",
        ("Ақ", "Алтын", "Жасыл", "Көк", "Күміс", "Қоңыр", "Қызыл", "Сұр"),
        ("Аққу", "Бөкен", "Бүркіт", "Құлан", "Қыран", "Сұңқар", "Түлкі", "Ілбіс"),
    ),
)


class DemoShare(NamedTuple):
    isin: str
    ticker: str
    issuer: str
    price: int


def _share(number: int, ticker: str, issuer: str, price: int) -> DemoShare:
    stem = f"KZX{number:08}"
    return DemoShare(stem + isin.calc_check_digit(stem), ticker, issuer, price)


SHARES = (
    _share(101, "SAIG", "Saiga Airways", 840),
    _share(102, "JUNI", "Juniper Bank", 215),
    _share(103, "BLSM", "Blue Salt Mining", 5300),
    _share(104, "FGRG", "Feather Grass Grain", 1120),
    _share(105, "TWRP", "Two Rivers Power", 390),
    _share(106, "APVR", "Apple Valley Retail", 2750),
)


def client_account(party: str, number: int) -> str:
    return f"{party}-C{number:05}"


def client(chance: Random, party: str, number: int) -> tuple[str, str]:
    """The client's NIN and name."""
    mark, colours, animals = NAME_PARTS[number % len(NAME_PARTS)]
    nin = f"N{list(CLIENTS).index(party) + 1:02}{number:06}"
    return nin, f"{mark} {chance.choice(colours)} {chance.choice(animals)} {number:05}"


def share_of(number: int) -> DemoShare:
    """The share that the client with this number starts with, holding at least 100."""
    return SHARES[number % len(SHARES)]


def bank_account(party: str, edition: int = 1) -> str:
    domestic = f"125KZT{edition}{FIRMS.index(party) + 101:09}"
    return f"KZ{iban.calc_check_digits(f'KZ00{domestic}')}{domestic}"


def sources(chance: Random) -> list[SourceFile]:
    firms = [(code, name, "member") for code, name in FIRM_NAMES.items()]
    shares = [
        (one.isin, f"{one.issuer} share", "equity", "KZT", one.issuer, one.ticker) for one in SHARES
    ]
    tables = (
        ("participants", "participant name roles", firms),
        ("accounts", "account participant type nin holder", _accounts(chance)),
        ("products", "isin name kind currency issuer ticker", shares),
        ("holdings", "account isin quantity", _holdings(chance)),
    )
    return [
        SourceFile.made(name, columns.split(), ((STARTS_AT, *row) for row in rows))
        for name, columns, rows in tables
    ]


def _accounts(chance: Random) -> Iterator[Sequence[object]]:
    for party in FIRMS:
        yield f"{party}-H", party, "house", "", ""
    for party, count in CLIENTS.items():
        for number in range(1, count + 1):
            yield client_account(party, number), party, "nominee", *client(chance, party, number)


def _holdings(chance: Random) -> Iterator[Sequence[object]]:
    for account in ("K-F", *(f"{party}-H" for party in CLIENTS)):
        for share in SHARES:
            yield account, share.isin, 100_000
    for party, count in CLIENTS.items():
        for number in range(1, count + 1):
            yield client_account(party, number), share_of(number).isin, chance.randint(10, 90) * 10
