"""Generate one day of exchange trades, all due in the same main cycle.

A few accounts and securities carry most of the trades. Half of the positions hold only what they
owe net, so deliveries depend on each other, and some positions and payers are left short.
"""

from collections import Counter
from collections.abc import Iterator
from itertools import accumulate
from pathlib import Path
from random import Random
from typing import NamedTuple

from benchmarks.generators import files

TRADED, DUE = "2026-03-02", "2026-03-04"
BROKERS, SECURITIES = 60, 100
TRADES_PER_ACCOUNT, MAX_ACCOUNTS = 50, 5000
# The shares of the net delivering positions, and of the net payers, that are short.
SHORTAGES = {"funded": (0.0, 0.0), "normal": (0.02, 0.06), "stressed": (0.15, 0.30)}


class Trade(NamedTuple):
    """Accounts and securities are numbered from the busiest. The price is in tiyn."""

    security: int
    quantity: int
    price: int
    seller: int
    buyer: int


def random_trades(random: Random, prices: list[int], accounts: int) -> Iterator[Trade]:
    """Activity follows Zipf's law, and the size of a trade is log-normal."""
    by_security, by_account = (
        list(accumulate(1 / (rank + 1) for rank in range(size))) for size in (len(prices), accounts)
    )
    while True:
        [security] = random.choices(range(len(prices)), cum_weights=by_security)
        seller, buyer = random.choices(range(accounts), cum_weights=by_account, k=2)
        if seller != buyer:
            price = prices[security] * random.randint(990, 1010) // 1000
            yield Trade(security, 1 + int(random.lognormvariate(4, 1.5)), price, seller, buyer)


def random_prices(random: Random, count: int) -> list[int]:
    return [random.randint(10_000, 500_000) for _ in range(count)]


def write(folder: Path, trades: int, day: str, seed: int) -> None:
    random, (short_positions, short_payers) = Random(seed), SHORTAGES[day]
    accounts = min(max(trades // TRADES_PER_ACCOUNT, BROKERS), MAX_ACCOUNTS)
    isins = files.write_shares(folder, SECURITIES)
    files.write(folder, "participants", files.brokers(BROKERS))
    houses = ((f"A{number}", f"P{number % BROKERS}", "house") for number in range(accounts))
    files.write(folder, "accounts", houses)
    sold: Counter[tuple[int, int]] = Counter()
    bought: Counter[tuple[int, int]] = Counter()
    net_payments: Counter[int] = Counter()

    def trade_rows() -> Iterator[files.Row]:  # Streamed, since there may be millions.
        stream = random_trades(random, random_prices(random, SECURITIES), accounts)
        for number in range(trades):
            security, quantity, price, seller, buyer = next(stream)
            sold[seller, security] += quantity
            bought[buyer, security] += quantity
            net_payments[buyer % BROKERS] += quantity * price
            net_payments[seller % BROKERS] -= quantity * price
            terms = (isins[security], quantity, files.tenge(price), f"A{seller}", f"A{buyer}")
            yield (f"{TRADED} 14:00", f"T{number}", *terms, "exchange")

    def holding_rows() -> Iterator[files.Row]:
        for (account, security), gross in sold.items():
            net = max(gross - bought[account, security], 0)
            held = random.choice((net, gross))
            if net and random.random() < short_positions:
                held = random.randrange(net)
            if held:
                yield f"A{account}", isins[security], held

    def cash_rows() -> Iterator[files.Row]:
        for broker, owed in (+net_payments).items():
            paid = random.randint(owed // 2, owed) if random.random() < short_payers else owed
            yield f"{DUE} 10:00", f"M{broker}", f"P{broker}", "KZT", files.tenge(paid)

    files.write(folder, "trades", trade_rows())
    files.write(folder, "holdings", holding_rows())
    files.write(folder, "cash_credits", cash_rows())
