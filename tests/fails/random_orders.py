"""A seeded fortnight of buy-ins and close-outs, in which whatever can go wrong sometimes does.

Beside the depository, the script keeps a `Deal` for each trade, in the units before any split.
"""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from fractions import Fraction
from random import Random

from billing.payments import owed_minor
from core.clock import day_of
from core.money import from_minor
from core.refusals import Refusal
from fails.models import BUYER, KNOCK_ON, SELLER, Fail, Fill, MarketOrder
from settlement.models import BROKER, GROSS, PENDING, SETTLED, UNSETTLED, Obligation
from tests.factories import AccountRow, ParticipantRow
from tests.market import SHARE

# A has no shares, and fails B. D has no cash, and fails C. X and Y are the brokers.
# They trade with K, who always settles, with E, who has no shares, and with F, who has no cash.
PARTIES = "ABCDEFKXY"
CLIENT_ACCOUNTS = ("X-CSD", "X-CSD", "X-TWO", "Y-CSD")
AMPLE, LODGED, DIVIDEND = 100_000, 2000, 2
EVENTFUL_DAYS, MOST_DAYS = 6, 24


@dataclass
class Deal:
    """Each side is a participant or, for a client account, its orders with their shares."""

    quantity: Fraction
    price: int
    due: date
    sides: dict
    # Who sold it, even if a buy-in has taken that side since.
    first_seller: str = ""
    brokerage: Counter = field(default_factory=Counter)
    # The buyer, if it had been paid its claim before a close-out took its side.
    paid_buyer: dict = field(default_factory=dict)

    @property
    def names(self):
        return {*self.sides[SELLER], *self.sides[BUYER]}


@dataclass
class Compensated:
    deal: Deal
    side: str
    fair_price: int
    day: date


class Script:
    def __init__(self, market, seed):
        self.market, self.random = market, Random(seed)
        self.deals, self.fair_prices, self.compensated, self.log = {}, {}, [], []
        self.brought_in, self.lodged = Counter(), Counter()
        self.dividend_on = self.split_on = date.max
        self.is_eventful = True
        # How readily the injured sides part with what their replacements will need.
        self.unreliability = self.random.choice([0, 0.2, 0.5])

    def play(self):
        self.set_up()
        for day in range(MOST_DAYS):
            self.is_eventful = day < EVENTFUL_DAYS
            self.evening()
            if day > 1 and self.has_ended():
                break
            self.market.at(f"{self.days_on(1)} 10:00")
            self.morning()
            self.market.at("11:40")
            self.meddle()
        self.fund(PARTIES)
        self.market.at(f"{self.days_on(1)} 10:00")
        for party in PARTIES * 2:  # One payment can give another participant its due date.
            self.pay(party, 1)

    def set_up(self):
        market, random = self.market, self.random
        market.take("participants", [ParticipantRow(participant=code) for code in "DEFY"])
        accounts = [AccountRow(account=f"{code}-H") for code in "DEFY"]
        accounts.append(AccountRow(account="C-O", type="domestic_omnibus"))
        for number, code in enumerate(("X-TWO", "Y-CSD"), start=2):
            accounts.append(AccountRow(account=code, type="nominee", nin=f"N000{number}"))
        market.take("accounts", accounts)
        for account in ("C-H", "K-F", "X-H"):
            market.give(account, LODGED)
            self.lodged[account[0]] = LODGED
        self.fund("ABEK" + random.choice(["", "", "X", "XY"]))
        for number in range(1, random.randint(2, 4)):
            sides = random.choice([("A-H", "B-H"), ("C-H", "D-H")])
            quantity = random.choice([40, 60, 100])
            self.trade(f"T{number}", *sides, quantity, trade_date="2026-04-02")
        if self.chance(0.6):
            self.dividend_on = self.days_on(random.randint(1, 7))
        if self.chance(0.3):
            self.split_on = self.days_on(random.randint(1, 7))
            terms = {"record_date": self.split_on, "new_units": 2, "old_units": 1}
            self.send("reorganisations", isin=SHARE, **terms)
        if self.dividend_on < date.max:
            each = DIVIDEND // (2 if self.split_on < self.dividend_on else 1)
            self.paid_on = self.days_on(random.randint(1, 3), self.dividend_on)
            dates = {"record_date": self.dividend_on, "payment_date": self.paid_on}
            self.send("distributions", isin=SHARE, amount_per_unit=each, **dates)
        market.at("04-07 10:00")

    def has_ended(self):
        is_paid = self.dividend_on == date.max or self.paid_on <= self.today
        deliveries = Obligation.objects.filter(status__in=UNSETTLED).exclude(quantity=0)
        if is_paid and not deliveries:
            self.fund(PARTIES)  # They may owe a market claim.
        return is_paid and not deliveries and not MarketOrder.objects.filter(is_open=True)

    # The day.

    def morning(self):
        for fail in Fail.objects.filter(participant__in="XY", status="open", cause="cash"):
            self.rescue(fail)
        late = Obligation.objects.filter(status=PENDING, settlement_date__lt=self.today)
        self.fund(sorted({one.buyer for one in late.filter(stream=GROSS)} & {"X", "Y"}))
        for number in self.unfilled().values_list("pk", flat=True):
            for _ in range(self.random.randint(0, 2) if self.is_eventful else 1):
                if order := self.unfilled().filter(pk=number).first():
                    self.fill(order)
        self.meddle()

    def meddle(self):
        if not self.is_eventful:
            return
        fills = Obligation.objects.filter(reference__startswith="M", status__in=UNSETTLED)
        for one in fills.exclude(quantity=0).order_by("pk"):
            if self.chance(0.08):
                self.cancel(one.reference)
        for fail in Fail.objects.filter(status="open", cause=KNOCK_ON).order_by("pk"):
            if fail.injured in ("B", "C", "K") and self.chance(0.1):
                with suppress(Refusal):
                    reference = fail.obligation.reference
                    self.send("fail_cancellations", by=fail.injured, obligation=reference)
        for party in "ABCDEF":
            if self.chance(0.25):
                self.pay(party, self.random.choice([1, Fraction(1, 3)]))
        if self.chance(self.unreliability):
            self.withdraw("B")
        if self.chance(self.unreliability) and (held := self.market.held("C-H")):
            self.send("transfers", from_account="C-H", to_account="C-O", isin=SHARE, quantity=held)

    def evening(self):
        self.market.at("17:45")
        for one in Fail.objects.exclude(cancelled_by=""):
            self.deal_of(one.obligation.reference).quantity = 0
        self.fair_prices[self.today] = self.price()
        self.market.price(Decimal(self.fair_prices[self.today]) / self.units)
        decided = set()
        undecided = Fail.undecided().exclude(obligation__origin=BROKER).order_by("pk")
        while fail := undecided.exclude(pk__in=decided).first():
            decided.add(fail.pk)
            self.decide(fail)
        for order in self.unfilled():
            is_second = order.fail.obligation.parent_id
            odds = 0.6 if is_second else 0.15 * self.is_eventful
            if order.placed_on < self.today and self.chance(odds):
                self.recall(order)

    # What brokers do.

    def unfilled(self):
        return MarketOrder.objects.exclude(to_buy=0).order_by("pk")

    def fill(self, order):
        buys, account = order.to_buy > 0, order.account_id
        same_way = [one for one in self.unfilled() if (one.to_buy > 0) == buys]
        opposite = [o for o in self.unfilled() if o not in same_way and o.account_id != account]
        wanted = sum(abs(one.to_buy) for one in same_way if one.account_id == account)
        dealer, other, terms = "K-F", None, {}
        if self.is_eventful:
            dealer = self.random.choice(["K-F", "K-F", "X-H", "E-H" if buys else "F-H"])
            if opposite and self.chance(0.5):
                other = self.random.choice(opposite)
                dealer, wanted = other.account_id, min(wanted, abs(other.to_buy))
        is_new = order.fail.obligation.parent_id and not order.fills.exists()
        if (self.is_eventful or is_new) and self.chance(0.5):
            wanted = self.random.randint(1, wanted // self.units // 10) * 10 * self.units
        if dealer == "X-H" and not buys:
            self.fund("X")
        if dealer == "K-F" and self.chance(0.3):
            terms = {"market": "other", "settlement_date": self.days_on(self.random.randint(0, 1))}
        reference = f"M{len(self.deals)}"
        sides = (dealer, account) if buys else (account, dealer)
        deal = self.trade(reference, *sides, wanted // self.units, is_ready=False, **terms)
        if not terms and self.chance(0.15):
            deal.price = self.price() + 1
            price = Decimal(deal.price) / self.units
            self.send("obligation_corrections", obligation=reference, price=price, reason="Typo")
        for one in filter(None, (order, other)):
            self.link(one, reference)

    def link(self, order, reference):
        deal, brokerage = self.deals[reference], self.random.choice([0, 6])
        side = BUYER if order.to_buy > 0 else SELLER
        self.send("fills", obligation=name_of(order), trade=reference, brokerage=brokerage)
        fills = Fill.objects.filter(trade__reference=reference, order__account=order.account_id)
        deal.sides[side] = {name_of(one.order): Fraction(one.taken, one.slices) for one in fills}
        deal.brokerage[order.broker] += brokerage

    def rescue(self, fail):
        """A broker brings what a fill lacks, or has it advanced."""
        one = fail.obligation
        terms = {"participant": fail.participant, "currency": "KZT"}
        if self.chance(0.6):
            with suppress(Refusal):
                amount, day = from_minor(one.amount_minor), one.settlement_date
                self.send("facilitations", amount=amount, settlement_date=day, **terms)
                return
        self.fund(fail.participant)

    # What staff do.

    def decide(self, fail):
        reference = fail.obligation.reference
        methods = self.random.sample(["compensation"] * 3 + ["cancel"], 4)
        is_first = "/" not in reference and reference.startswith("T")
        if is_first and self.is_eventful and self.chance(0.25):
            return  # Tomorrow's decision is another event for the guarantee.
        if is_first or (reference.startswith("T") and self.chance(0.6)):
            methods.insert(0, "buy_in" if fail.side == SELLER else "close_out")
        for method in methods:
            with suppress(Refusal):
                self.carry_out(fail, method, self.deal_of(reference).quantity)
                return

    def recall(self, order):
        order.refresh_from_db()
        method = self.random.choice(["compensation", "compensation", "cancel"])
        with suppress(Refusal):
            self.carry_out(order.fail, method, Fraction(abs(order.to_buy), self.units), True)

    def carry_out(self, fail, method, quantity, is_recall=False):
        reference = fail.obligation.reference
        deal = self.deal_of(reference)
        terms = {"participant": fail.participant, "obligation": reference, "method": method}
        if method in ("buy_in", "close_out"):
            terms["broker_account"] = self.random.choice(CLIENT_ACCOUNTS)
            if method == "buy_in":
                terms["advance"] = int(quantity) * self.random.choice([6, 12, 20])
            self.send("fail_decisions", **terms)
            if method == "close_out" and self.has_paid_claim(reference):
                deal.paid_buyer = deal.paid_buyer or deal.sides[BUYER]
            deal.sides[fail.side] = {reference: 1}
            return
        with_little_left = method == "compensation" and self.chance(0.2)
        if with_little_left:
            self.send("parameters", name="event_cap", value=50)
        try:
            self.send("fail_decisions", **terms)
        finally:
            if with_little_left:
                self.send("parameters", name="event_cap", value=AMPLE)
        sides = deal.sides | ({fail.side: {fail.participant: 1}} if is_recall else {})
        deal.quantity -= quantity
        lost = Deal(quantity, deal.price, deal.due, sides, deal.first_seller)
        # No money moves within one participant, or from one order to another.
        moves = fail.obligation.seller != fail.obligation.buyer and lost.names & set(PARTIES)
        if method == "compensation" and moves:
            fail.refresh_from_db()  # What is passed on takes the price of its root's day.
            day = day_of(fail.priced_at) if fail.cause == KNOCK_ON else self.today
            self.compensated.append(Compensated(lost, fail.side, self.fair_prices[day], day))

    def cancel(self, reference):
        self.send("obligation_corrections", obligation=reference, cancel="yes", reason="Wrong")
        self.deals[reference].quantity = 0

    # The plumbing.

    def has_paid_claim(self, reference):
        claims = Obligation.objects.filter(parent__reference=reference.partition("/")[0])
        return claims.filter(request__kind="distributions", status=SETTLED).exists()

    def deal_of(self, reference):
        return self.deals[reference.partition("/")[0]]

    def trade(self, reference, seller, buyer, quantity, is_ready=True, **terms):
        price = self.price()
        figures = {"quantity": quantity * self.units, "price": Decimal(price) / self.units}
        accounts = {"seller_account": seller, "buyer_account": buyer}
        self.send("trades", reference=reference, isin=SHARE, **figures, **accounts, **terms)
        due = self.market.obligation(reference).settlement_date
        sides = {SELLER: {seller[0]: 1}, BUYER: {buyer[0]: 1}}
        self.deals[reference] = Deal(Fraction(quantity), price, due, sides, seller[0] * is_ready)
        return self.deals[reference]

    def send(self, kind, **terms):
        row = self.market.send(kind, **terms)
        if kind in ("reorganisations", "distributions", "facilitations", "withdrawals"):
            self.market.do(row.reference, "approve")
        told = " ".join(f"{name}={value}" for name, value in terms.items() if name != "isin")
        self.log.append(f"{self.market.now:%m-%d %H:%M} {kind} {told}")

    def fund(self, parties):
        for party in parties:
            if self.market.cash(party) < AMPLE // 2:
                self.send("cash_credits", participant=party, currency="KZT", amount=AMPLE)
                self.brought_in[party] += AMPLE

    def withdraw(self, party):
        """All that it may. An unfilled replacement has no date, and holds nothing back."""
        if cash := self.market.cash(party):
            with suppress(Refusal):
                self.send("withdrawals", participant=party, currency="KZT", amount=cash)
                self.brought_in[party] -= Fraction(cash)

    def pay(self, party, share):
        if amount := from_minor(int(owed_minor(party, "KZT") * share)):
            self.send("invoice_payments", participant=party, currency="KZT", amount=amount)
            self.brought_in[party] += Fraction(amount)

    def price(self):
        return self.random.choice([8, 10, 12, 14, 18])

    def chance(self, of):
        return self.random.random() < of

    def days_on(self, days, start=None):
        return self.market.act().calendar.add_settlement_days(start or self.today, days)

    @property
    def today(self):
        return self.market.now.date()

    @property
    def units(self):
        """How many of today's units one of the first makes."""
        return 2 if self.today > self.split_on else 1


def name_of(order):
    return order.fail.obligation.reference
