"""What happens in a small market, drawn from a seed. Its twin is the same plan with one change.

Days are settlement days, counted from the first. Quantities are in the first day's units, and
prices in per cent of the first day's price.
"""

from dataclasses import dataclass, fields, replace
from datetime import date, timedelta
from random import Random
from typing import NamedTuple

# A share's first price, and a bond's nominal. With whole lots, every ratio below is exact, even
# twice over, and a day's interest is a whole number of cents.
PAR, LOT = 900, 200
RATIOS = ((2, 1), (10, 1), (3, 2), (1, 2), (1, 10))
# Every market runs across this month's end, a Friday.
MONTH_END, NEXT_MONTH_END = date(2026, 10, 30), date(2026, 11, 30)
HOLIDAY = date(2026, 10, 26)
STARTS = [date(2026, 10, day) for day in (19, 20, 21, 22, 23, 27, 28)]
# So many seeds in a row have the same calendars, so that one depository can hold their markets.
SEEDS_A_CALENDAR = 16

# Each sale is made on day 0, is due on day 2, and can be decided from the cut-off of day 3.
SALES = (
    ("seller", "late"),
    ("seller", "buy_in"),
    ("buyer", "close_out"),
    ("seller", "compensation"),
    ("buyer", "late"),
    ("seller", "buy_in"),
    ("buyer", "advance"),
    ("buyer", "compensation"),
    ("seller", "buy_in"),
    ("seller", "cancellation"),
    ("buyer", "close_out"),
    ("buyer", "cancellation"),
)
REPO_MARKETS = ("direct", "auto", "netting", "aix")
CUSTODY = ("pledge", "notice", "transfer", "uplift", "lodgement", "loan", "instruction")
SECURITIES = {
    "dividend": "share",
    "coupon": "bond",
    "maturity": "bond",
    "repayment": "note",
    "redemption": "note",
}


class Payout(NamedTuple):
    kind: str
    record_day: int
    days_to_payment: int = 1


class Split(NamedTuple):
    record_day: int
    new: int
    old: int


class Fill(NamedTuple):
    day: int
    quantity: int
    price: int


class Move(NamedTuple):
    """It is asked for each day from this one on, until nothing stands in its way."""

    participant: str
    day: int


class Declared(NamedTuple):
    """Staff declare it on the evening before, after the close."""

    day: date
    kind: str


@dataclass(frozen=True)
class Sale:
    """S sells to B."""

    culprit: str
    remedy: str
    price: int = 100
    # When the remedy is decided, or what was lacking arrives.
    day: int = 3
    fills: tuple[Fill, ...] = ()
    brokerage: int = 0
    advance_percent: int = 120
    fair_price: int = 100
    is_price_stale: bool = False
    # B has sold them on to C at this price.
    onward_price: int = 0
    # The innocent side gives up this much of the trade to the custodian K.
    given_up: int = 0
    # With this, nobody fails: so many are sold, and the culprit makes the fills for itself.
    on_time: int | None = None


@dataclass(frozen=True)
class Repo:
    """S borrows money from B for a week."""

    market: str
    day: int = 0
    is_from_orders: bool = False
    is_priced_by_closing: bool = False
    # The day on which the price changes, and to what.
    revalued: tuple[int, int] | None = None
    extended_on: int = 0
    # Who lacks what it owes at the closing.
    culprit: str = ""


@dataclass(frozen=True)
class Plan:
    start: date
    payout: Payout
    quantity: int = LOT
    sale: Sale | None = None
    repo: Repo | None = None
    custody: tuple[str, ...] = ()
    splits: tuple[Split, ...] = ()
    # The participants that pay and are paid through the currency agent G.
    agented: str = ""
    move: Move | None = None
    declared: Declared | None = None

    @property
    def security(self):
        return SECURITIES[self.payout.kind]

    @property
    def currency(self):
        return "KZT" if self.repo and self.repo.market != "aix" else "USD"

    @property
    def accounts(self):
        """Only those that it uses, since each brings a monthly invoice."""
        sale = self.sale or Sale("", "")
        used = {
            "S-1 S-2 B-1 B-2": True,
            "C-1": sale.onward_price,
            "K-1": sale.given_up,
            "X-1 X-2 D-1": sale.remedy in ("buy_in", "close_out"),
            "P-1 P-2 Q-1": self.custody,
        }
        return [code for codes, is_used in used.items() if is_used for code in codes.split()]

    def __str__(self):
        return _unusual(self)


def _unusual(terms):
    named = ((one, getattr(terms, one.name)) for one in fields(terms))
    shown = (
        f"{one.name}={_unusual(value) if isinstance(value, Sale | Repo) else repr(value)}"
        for one, value in named
        if value != one.default
    )
    return f"{type(terms).__name__}({', '.join(shown)})"


class Draw(Random):
    """Seeds take the sorts of business in turn, so that a run of them meets every one."""

    def __init__(self, seed):
        super().__init__(seed)
        start, declared, is_declared = calendars(group_of(seed))
        turn = seed % (len(SALES) + len(REPO_MARKETS))
        quantity = LOT * self.randint(2, 5)
        if turn < len(SALES):
            business = {"sale": self.sale(*SALES[turn], quantity)}
            self.last_day = 8 if business["sale"].fills else 4
        else:
            business, self.last_day = {"repo": self.repo(REPO_MARKETS[turn - len(SALES)])}, 6
        custody = tuple(self.sample(CUSTODY, self.choice((0, 1, 1, 2))))
        payout = self.payout(may_mature="sale" in business)
        if payout.kind == "repayment" and "sale" in business:
            # Away from par, the rules do not say how much of it a buyer "never paid for".
            sale = business["sale"]
            business["sale"] = replace(sale, price=100, onward_price=sale.onward_price and 100)
        self.plan = Plan(start, payout, quantity, custody=custody, **business)
        # A twin's change is sometimes in both markets of the other pairs, so that changes meet.
        self.changes = {"declared": declared, "move": self.move()}
        if self.plan.security == "share":
            self.changes["splits"] = self.splits()
        if self.plan.sale:
            self.changes["agented"] = self.choice(("S", "B", "SB"))
        shared = [one for one in ("splits", "agented") if one in self.changes and self.happens(0.3)]
        shared += ["declared"] * is_declared
        self.plan = replace(self.plan, **{name: self.changes[name] for name in shared})

    def pair(self, change):
        """The plan without the change, and with it."""
        without = replace(self.plan, **{change: getattr(Plan, change)})
        return without, replace(self.plan, **{change: self.changes[change]})

    def happens(self, chance):
        return self.random() < chance

    def payout(self, may_mature):
        kinds = ["dividend"] * 5 + ["coupon"] * 2 + ["repayment", "redemption"]
        kind = self.choice(kinds + ["maturity"] * may_mature)
        day = self.randint(2 if kind in ("maturity", "redemption") else 1, self.last_day)
        return Payout(kind, day, 1 if SECURITIES[kind] == "bond" else self.randint(1, 3))

    def sale(self, culprit, remedy, quantity):
        terms = {
            "price": self.choice((96, 100, 104)),
            "day": self.choice((2, 3)) if remedy == "late" else self.choice((3, 3, 4, 5)),
            "fair_price": self.choice((90, 100, 110)),
            "is_price_stale": self.happens(0.2),
        }
        if (culprit, remedy) == ("seller", "compensation") and self.happens(0.3):
            terms["fair_price"] = 500  # The guarantee cannot pay all of that at once.
        if remedy in ("buy_in", "close_out"):
            sizes = self.choice(([quantity], [quantity], [LOT, quantity - LOT], [LOT], []))
            days = sorted(terms["day"] + self.randint(1, 3) for _ in sizes)
            terms |= {
                "fills": tuple(
                    Fill(day, size, self.choice((92, 98, 108)))
                    for day, size in zip(days, sizes, strict=True)
                ),
                "brokerage": self.choice((0, 70)),
                "advance_percent": self.choice((80, 120)),
            }
        # A chain or a give-up needs the whole trade to have one fate.
        if terms.get("fills") and terms["fills"][0].quantity < quantity:
            is_filled = sum(one.quantity for one in terms["fills"]) == quantity
            may_chain, may_give_up = is_filled, False
        else:
            may_chain, may_give_up = remedy != "cancellation", True
        if culprit == "seller" and may_chain and self.happens(0.4):
            terms["onward_price"] = self.choice((98, 102))
        elif may_give_up and self.happens(0.3):
            terms["given_up"] = self.choice((LOT, quantity))
        return Sale(culprit, remedy, **terms)

    def repo(self, market):
        revalued = (self.randint(2, 4), self.choice((80, 120)))
        return Repo(
            market,
            day=self.randint(0, 1),
            is_from_orders=market in ("auto", "netting") and self.happens(0.4),
            is_priced_by_closing=self.happens(0.4),
            revalued=revalued if self.happens(0.7) else None,
            extended_on=self.randint(2, 4) if market == "direct" and self.happens(0.4) else 0,
            culprit=self.choice(("", "", "seller", "buyer")),
        )

    def splits(self):
        days = self.sample(range(self.last_day + 1), self.choice((1, 1, 2)))
        return tuple(Split(day, *self.choice(RATIOS)) for day in sorted(days))

    def move(self):
        movers = "SB" + "PP" * bool(self.plan.custody)
        return Move(self.choice(movers), self.randint(2, self.last_day))


def group_of(seed):
    return (seed - 1) // SEEDS_A_CALENDAR


def calendars(group):
    """The first day, the day that one calendar declares, and whether most twins have that one."""
    random = Random(f"calendar {group}")
    start = random.choice(STARTS)
    later = [start + timedelta(days=days) for days in range(2, 11)]
    ordinary = random.choice([one for one in later if one.weekday() < 6 and one != HOLIDAY])
    day = (MONTH_END, ordinary, MONTH_END + timedelta(days=1), ordinary)[group % 4]
    kind = "closed" if day.weekday() < 5 else "settlement"
    return start, Declared(day, kind), random.random() < 0.5
