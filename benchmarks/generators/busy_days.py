"""Generate whole days of a busy market, with the business that comes on top of its trades.

For each 100 exchange trades there are 5 off-market deals, 5 own-account transfers, 2 give-ups and
1 overnight repo. A tenth of the deals and transfers wait for securities that never come. One
position in a hundred is empty, so its sales fail and staff have them compensated. Three brokers
a day pay late.
"""

from collections import Counter, defaultdict
from datetime import date
from pathlib import Path
from random import Random

from benchmarks.generators import files
from benchmarks.generators.trading_day import BROKERS, SECURITIES, random_prices, random_trades
from core.calendar import Calendar

FIRST_DAY, CALENDAR = date(2026, 6, 1), Calendar()
CUSTODIAN, LATE_PAYERS = "K", 3
PLENTY, WORKING_CASH = 10**9, 10**6


class BusyMarket:
    def __init__(self, isins: list[str], seed: int) -> None:
        # Two shares stay off the exchange: one that every broker holds, and one that none does.
        *self.listed, self.common, self.scarce = isins
        self.random = Random(seed)
        self.prices = random_prices(self.random, len(self.listed))
        self.rows: dict[str, list[files.Row]] = defaultdict(list)
        positions = [(broker, one) for broker in range(BROKERS) for one in self.listed]
        self.empty = set(self.random.sample(positions, len(positions) // 100))
        # An empty position never buys, so that it stays empty.
        self.trades = (
            trade
            for trade in random_trades(self.random, self.prices, BROKERS)
            if (trade.buyer, self.listed[trade.security]) not in self.empty
        )
        self._set_up()

    def _set_up(self) -> None:
        self.rows["participants"] += [*files.brokers(BROKERS), (CUSTODIAN, "Bank", "custodian")]
        self.rows["accounts"].append(("K-F", CUSTODIAN, "foreign_omnibus"))
        for broker in range(BROKERS):
            self.rows["accounts"].append((f"A{broker}", f"P{broker}", "house"))
            self.rows["accounts"].append((f"O{broker}", f"P{broker}", "domestic_omnibus"))
            held = [one for one in (*self.listed, self.common) if (broker, one) not in self.empty]
            self.rows["holdings"] += [(f"A{broker}", one, PLENTY) for one in held]
            self._credit(f"{FIRST_DAY} 09:05", f"P{broker}", 100 * WORKING_CASH)

    def add_day(self, day: date, trades: int) -> None:
        for one, price in zip(self.listed, self.prices, strict=True):
            self.rows["prices"].append((f"{day} 09:30", one, files.tenge(price)))
        self._add_trades(day, trades)
        for _ in range(trades // 20):
            self._add_deal(day)
            self._add_transfer(day)
        for _ in range(trades // 100):
            seller, buyer = self.random.sample(range(BROKERS), 2)
            terms = (self.common, f"A{seller}", f"A{buyer}", 1, 100, 10, 14)
            self._add("repos", f"{day} 15:20", "aix", *terms)

    def _add_trades(self, day: date, count: int) -> None:
        net_payments: Counter[str] = Counter()
        failing = set()
        for number in range(count):
            security, quantity, price, seller, buyer = next(self.trades)
            terms = (self.listed[security], quantity, files.tenge(price), f"A{seller}", f"A{buyer}")
            trade, payer = self._add("trades", f"{day} 12:10", *terms, "exchange"), f"P{buyer}"
            if number % 50 == 0:
                give_up = self._add("give_ups", f"{day} 16:40", trade, "buyer", CUSTODIAN, quantity)
                self.rows["actions"].append((f"{day} 16:50", give_up, "accept", CUSTODIAN, "K-F"))
                payer = CUSTODIAN
            net_payments[payer] += quantity * price
            if (seller, self.listed[security]) in self.empty:
                failing.add(f"P{seller}")
            else:
                net_payments[f"P{seller}"] -= quantity * price
        due, payers = CALENDAR.add_settlement_days(day, 2), list(+net_payments)
        late = self.random.sample(payers, min(LATE_PAYERS, len(payers)))
        for payer in payers:
            hour = 13 if payer in late else 10
            self._credit(f"{due} {hour}:00", payer, net_payments[payer])
        escalated = CALENDAR.add_settlement_days(due, 1)
        for participant in sorted(failing):
            self._add("fail_decisions", f"{escalated} 17:40", participant, "compensation")

    def _add_deal(self, day: date) -> None:
        """The deliverer instructs in the morning, and the receiver answers at noon."""
        seller, buyer = self.random.sample(range(BROKERS), 2)
        terms = (self._off_market_share(), self.random.randint(1, 100), day)
        self._add("instructions", f"{day} 09:40", "deliver", f"A{seller}", f"P{buyer}", *terms)
        self._add("instructions", f"{day} 12:20", "receive", f"A{buyer}", f"P{seller}", *terms)

    def _add_transfer(self, day: date) -> None:
        broker, quantity = self.random.randrange(BROKERS), self.random.randint(1, 100)
        terms = (self._off_market_share(), quantity, f"A{broker}", f"O{broker}")
        self._add("transfers", f"{day} 14:20", *terms)

    def _off_market_share(self) -> str:
        return self.scarce if self.random.random() < 0.1 else self.common

    def _credit(self, at: str, participant: str, tiyn: int) -> None:
        self._add("cash_credits", at, participant, "KZT", files.tenge(tiyn))

    def _add(self, kind: str, at: str, *cells: object) -> str:
        """Returns the reference that the row is given."""
        reference = f"{kind[:4].upper()}{len(self.rows[kind])}"
        self.rows[kind].append((at, reference, *cells))
        return reference


def write(folder: Path, trades: int, days: int, seed: int) -> str:
    """Returns the close of the day on which the last trades are due."""
    market = BusyMarket(files.write_shares(folder, SECURITIES + 2), seed)
    for number in range(days):
        market.add_day(CALENDAR.add_settlement_days(FIRST_DAY, number), trades)
    for kind, rows in market.rows.items():
        files.write(folder, kind, rows)
    return f"{CALENDAR.add_settlement_days(FIRST_DAY, days + 1)} 18:00"
