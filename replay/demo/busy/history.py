"""Generates the busy demo's month of history, as rows to replay with the sample market's files."""

from collections import defaultdict
from datetime import date, datetime, time
from random import Random

from core.calendar import DAY, Calendar
from core.clock import combine
from replay.demo.busy.register import (
    CLIENTS,
    FIRMS,
    FUNDED,
    SHARES,
    SHORT_OF_CASH,
    bank_account,
    client_account,
    share_of,
)
from replay.demo.market import STARTS_AT
from replay.sources import SourceFile

FIRST_DAY, TODAY = date(2026, 3, 13), STARTS_AT.date()
TRADES_A_DAY, LODGEMENTS_A_DAY = 40, 3
# Firms that withdraw often enough to have a usual amount. The first changed its bank yesterday.
WITHDRAWING = FUNDED[:10]
WITH_NEW_IBAN = WITHDRAWING[0]
# The day on which the firms that are short of cash bought what they must pay for today.
BOUGHT_ON, BOUGHT = date(2026, 4, 13), 100

COLUMNS = {
    "rates": "currency rate",
    "prices": "isin last",
    "bank_accounts": "reference participant currency iban bic",
    "cash_credits": "reference participant currency amount",
    "trades": "reference isin quantity price seller_account buyer_account",
    "lodgements": "reference account isin quantity",
    "transfers": "reference isin quantity from_account to_account",
    "withdrawals": "reference participant currency amount",
    "actions": "reference action",
}


def sources(chance: Random) -> list[SourceFile]:
    month = HistoryBuilder(chance)
    month.begin()
    calendar = Calendar()
    while month.day <= TODAY:
        if calendar.is_settlement_day(month.day):
            month.pass_day()
        month.day += DAY
    return [SourceFile.made(name, COLUMNS[name].split(), rows) for name, rows in month.rows.items()]


def usual_withdrawal(chance: Random) -> int:
    return chance.randint(20, 60) * 10_000


class HistoryBuilder:
    def __init__(self, chance: Random) -> None:
        self.chance, self.day = chance, FIRST_DAY
        self.rows: defaultdict[str, list[tuple[datetime, *tuple[object, ...]]]] = defaultdict(list)
        self.prices = {share.isin: share.price for share in SHARES}
        # Each client sells once, so that no sale is uncovered.
        self.sellers = chance.sample(range(1, CLIENTS["A"] + 1), CLIENTS["A"] // 10)

    def begin(self) -> None:
        self.add("rates", "08:00", "USD", "471.8")
        for party in FIRMS:
            self.register_bank(party, edition=1)
        for party in ("A", *FUNDED):
            self.send("cash_credits", "09:12", party, "KZT", 200_000_000)

    def pass_day(self) -> None:
        for isin, price in self.prices.items():
            self.prices[isin] = price + price * self.chance.randint(-15, 16) // 1000
            self.add("prices", "09:31", isin, self.prices[isin])
        for _ in range(TRADES_A_DAY):
            self.trade()
        if self.day == BOUGHT_ON:
            isin = SHARES[0].isin
            for party in SHORT_OF_CASH:
                self.send("trades", "10:45", isin, BOUGHT, self.prices[isin], "A-H", f"{party}-H")
        if self.day < TODAY:
            self.clear_the_desk()
        if self.day == TODAY - DAY:
            self.register_bank(WITH_NEW_IBAN, edition=2, at="16:30")

    def trade(self) -> None:
        one, other = self.chance.sample(FUNDED, 2)
        number = self.sellers.pop()
        clients, isin = client_account("A", number), share_of(number).isin
        seller, buyer = self.chance.choice(
            [
                (clients, f"{other}-H"),
                (f"{one}-H", clients),
                (f"{one}-H", client_account(other, self.chance.randint(1, CLIENTS[other]))),
            ]
        )
        quantity = self.chance.randint(1, 10) * 10
        self.send("trades", "10:45", isin, quantity, self.prices[isin], seller, buyer)

    def clear_the_desk(self) -> None:
        for party in self.chance.sample(["A", *FUNDED], LODGEMENTS_A_DAY):
            isin, quantity = self.chance.choice(SHARES).isin, self.chance.randint(1, 50) * 100
            lodgement = self.send("lodgements", "09:35", f"{party}-H", isin, quantity)
            self.add("actions", "10:35", lodgement, "approve")
            self.add("actions", "15:05", lodgement, "confirm")
            self.send("transfers", "15:10", isin, 100, f"{party}-H", client_account(party, 1))
        for party in WITHDRAWING[self.day.day % 2 :: 2]:
            amount = usual_withdrawal(self.chance)
            self.add(
                "actions",
                "10:35",
                self.send("withdrawals", "09:36", party, "KZT", amount),
                "approve",
            )
        for party in self.chance.sample(FUNDED, 4):
            self.send("cash_credits", "09:12", party, "KZT", self.chance.randint(5, 50) * 100_000)

    def register_bank(self, party: str, edition: int, at: str = "09:02") -> None:
        account = bank_account(party, edition)
        self.add(
            "actions",
            at,
            self.send("bank_accounts", at, party, "KZT", account, "DEMOKZ22"),
            "approve",
        )

    def send(self, kind: str, at: str, *cells: object) -> str:
        reference = f"{kind[:4].upper()}-{self.day:%m%d}-{len(self.rows[kind]) + 1}"
        self.add(kind, at, reference, *cells)
        return reference

    def add(self, name: str, at: str, *cells: object) -> None:
        self.rows[name].append((combine(self.day, time.fromisoformat(at)), *cells))
