"""Small markets, side by side in one depository.

Most of a market's time goes on the timetable, so they share one. Each has participants and a
security of its own, and they have only the fund and the cycles in common.
"""

from collections import Counter
from decimal import Decimal
from fractions import Fraction
from heapq import heappop, heappush
from itertools import count

from core.parsing import parse_datetime
from core.refusals import Refusal
from depository.models import Account, Product, Request
from depository.requests.kinds import KINDS
from settlement.models import Obligation
from tests.factories import AccountRow, ParticipantRow, ProductRow, numbered_isin
from tests.market import Market
from tests.simulation.paired import meetings
from tests.simulation.paired.plans import MONTH_END, PAR

ROLES = {
    "S": "member",
    "B": "member",
    "C": "member",  # It buys from B.
    "X": "member",  # The broker of a buy-in or close-out.
    "D": "member",  # The broker's counterparty.
    "K": "custodian",
    "G": "custodian agent",
    "R": "member market_maker",  # It receives the accounts that move.
    "P": "member",  # P and Q have custody business, and no part in the rest.
    "Q": "member market_maker",
}
FEES = {"settlement": 7, "transfer": 11, "lodgement": 13, "uplift": 17, "security_interest": 19}
ACCOUNT_FEE, TENGE_A_DOLLAR, AMPLE = 23, 5, 3_000_000
PARAMETERS = {
    "fail_fee_percent": "0.1",
    "repo_fee_percent": "0.01",
    "buy_in_charge": 5,
    "event_cap": 6_000_000,
}
# The columns that name something of one market's own.
NAMING = """reference obligation trade repo participant receiver agent custodian lender borrower
    counterparty nin"""


class Depository(Market):
    """A script is a generator that yields the day and the time at which it goes on."""

    def __init__(self, start, declared):
        self.now, self.numbers = parse_datetime(f"{start} 08:00"), count(1)
        self.declared, self.day, self.markets = declared, 0, []
        prices = FEES | {"account": ACCOUNT_FEE}
        for kind, rows in {
            "parameters": [{"name": name, "value": value} for name, value in PARAMETERS.items()],
            "fees": [{"activity": name, "price": price} for name, price in prices.items()],
            "rates": [{"currency": "USD", "rate": TENGE_A_DOLLAR}],
        }.items():
            assert not self.take(kind, rows).refused

    def play(self, scripts):
        """Each comes with its market, which a refusal that it does not expect brings to a stop."""
        now = (self.day, f"{self.now:%H:%M}")
        waiting = [(now, number, *one) for number, one in enumerate(scripts)]
        while waiting:
            when, number, market, script = heappop(waiting)
            while self.day < when[0]:
                self._next_day()
            if when[1] != f"{self.now:%H:%M}":
                self.at(when[1])
            try:
                if not market.stopped_by and (later := next(script, None)):
                    assert later >= when, later
                    heappush(waiting, (later, number, market, script))
            except Refusal as refusal:
                market.stopped_by = str(refusal)

    def _next_day(self):
        declared, today = self.declared, self.now.date()
        if declared and today < declared.day <= self.date_of(self.day + 1):
            self.at("18:30").send("calendar", date=declared.day, kind=declared.kind)
            for market in self.markets:
                market.note(declared.day, "is declared", declared.kind)
                meetings.note(market, "a changed calendar")
        self.at(f"{self.date_of(self.day + 1)} 08:00")
        self.day += 1

    def date_of(self, day):
        return self.act().calendar.add_settlement_days(self.now.date(), day - self.day)


class PlannedMarket:
    """Scripts use short names, such as S, S-1 and T1. In the depository each has a prefix."""

    def __init__(self, depository, plan):
        self.depository, self.plan, self.date_of = depository, plan, depository.date_of
        depository.markets.append(self)
        number = len(depository.markets)
        self.prefix, self.isin = f"Z{number:03}", numbered_isin(number)
        self.successors, self.sale = {}, None
        # What came from outside, less what left.
        self.paid_in = Counter()
        self.met, self.refusals, self.log, self.stopped_by = set(), [], [], ""
        self.take("participants", [ParticipantRow(participant=p, roles=ROLES[p]) for p in ROLES])
        accounts = [
            AccountRow(account=one, type="nominee", nin=_nin(one)) for one in self.plan.accounts
        ]
        self.take("accounts", accounts)
        self.take("products", [self._product()])
        self.log.clear()

    @property
    def day(self):
        return self.depository.day

    @property
    def today(self):
        return self.depository.now.date()

    def _product(self):
        plan = self.plan
        markets = plan.repo.market if plan.repo else ""
        row = ProductRow(isin=self.isin, currency=plan.currency, repo_markets=markets, discount=10)
        if plan.security == "share":
            return row
        row |= {"kind": "bond", "nominal": PAR, "maturity": MONTH_END.replace(year=2030)}
        if plan.security == "bond":
            paid_on = self.date_of(plan.payout.record_day + 1)
            maturity = paid_on if plan.payout.kind == "maturity" else paid_on.replace(year=2030)
            terms = {"coupon_percent": 12, "coupons_a_year": 2, "day_count": "30E/360"}
            row |= terms | {"maturity": maturity}
        return row

    # Scripts speak in the first day's units.

    @property
    def ratio(self):
        ratio = Fraction(1)
        for split in self.plan.splits:
            ratio *= Fraction(split.new, split.old) if split.record_day < self.day else 1
        return ratio

    def units(self, quantity):
        assert (quantity * self.ratio).denominator == 1
        return int(quantity * self.ratio)

    def per_unit(self, amount):
        return Decimal(amount) * self.ratio.denominator / self.ratio.numerator

    def quoted(self, percent):
        is_share = self.plan.security == "share"
        return self.per_unit(Decimal(percent) * PAR / 100) if is_share else percent

    # What scripts send. It is all noted, so that a failure shows how to repeat it.

    def take(self, kind, rows):
        self.note(kind, *(",".join(map(str, row.values())) for row in rows))
        assert not (refused := self.depository.take(kind, list(map(self._own, rows))).refused), (
            refused
        )

    def send(self, kind, reference=None, /, by=None, **terms):
        reference = reference or f"Q{next(self.depository.numbers)}"
        self.note(kind, reference, *(f"{name}={value}" for name, value in terms.items()))
        if any(field.column == "isin" for field in KINDS[kind].inputs):
            terms["isin"] = self.isin
        self.depository.send(kind, self.own(reference), by and self.own(by), **self._own(terms))
        return reference

    def do(self, reference, name, by="CSD", **values):
        self.note(by, name, reference, values or "")
        self.depository.do(self.own(reference), name, self.own(by), **self._own(values))

    def granted(self, kind, reference=None, /, **terms):
        self.do(reference := self.send(kind, reference, **terms), "approve")
        return reference

    def attempt(self, step, *arguments, **terms):
        """For what the rules may refuse. Twins must be refused alike."""
        try:
            step(*arguments, **terms)
        except Refusal as refusal:
            self.refusals.append((self.day, refusal.code))
            self.note("refused:", refusal)
            return False
        return True

    def endow(self, holdings):
        terms = {"isin": self.isin}
        self.take("holdings", [terms | {"account": a, "quantity": q} for a, q in holdings.items()])

    def fund(self, parties, amount=AMPLE, currency=None):
        money = {"currency": (currency := currency or self.plan.currency), "amount": amount}
        named = (
            {"reference": f"Q{next(self.depository.numbers)}", "participant": one}
            for one in parties
        )
        self.take("cash_credits", [one | money for one in named])
        self.paid_in.update({(party, currency): Decimal(amount) for party in parties})

    def price(self, percent):
        self.send("prices", last=self.quoted(percent))

    def sell(self, reference, seller, buyer, quantity, percent, **more):
        terms = {"quantity": self.units(quantity), "price": self.quoted(percent)}
        self.send("trades", reference, seller_account=seller, buyer_account=buyer, **terms, **more)

    def transfer(self, source, target, quantity, **more):
        ends = {"from_account": source, "to_account": target}
        self.send("transfers", quantity=self.units(quantity), **ends, **more)

    def note(self, *words):
        self.log.append(" ".join(map(str, (f"{self.depository.now:%m-%d %H:%M}", *words))))

    # What scripts look up.

    @property
    def is_redeemed(self):
        return Product.objects.get(pk=self.isin).redeemed_on is not None

    def status(self, reference):
        return self.depository.status(self.own(reference))

    def obligation(self, reference):
        return self.depository.obligation(self.own(reference))

    def obligations(self, **terms):
        return Obligation.objects.filter(reference__startswith=self.prefix, **terms).order_by("pk")

    def requests(self, **terms):
        return Request.objects.filter(reference__startswith=self.prefix, **terms).order_by("pk")

    def cash(self, party):
        return self.depository.cash(self.own(party), self.plan.currency)

    def held(self, account):
        return self.depository.held(self.own(account), self.isin)

    # Names.

    def own(self, name):
        if name == "CSD" or name.startswith((self.prefix, self.isin)):
            return name
        return self.successors.get(name, self.prefix + name)

    def short(self, text):
        return text.replace(self.prefix, "").replace(self.isin, "ISIN")

    def _own(self, terms):
        return {
            column: self.own(value)
            if column in NAMING.split() or column.endswith("account")
            else value
            for column, value in terms.items()
        }

    def follow_moved_accounts(self):
        found = Account.objects.filter(participant=self.own("R")).values_list("nin", "code")
        codes = {self.short(nin): code for nin, code in found}
        self.successors = {
            one: codes[_nin(one)] for one in self.plan.accounts if _nin(one) in codes
        }


def _nin(account):
    return account.replace("-", "")
