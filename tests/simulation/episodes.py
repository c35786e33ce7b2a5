"""Short scripts for what takes days, and more luck than a run has.

Each yields when it goes on: after so many settlement days, at a time of day. One that is refused
ends there, and chance takes over its participants.
"""

from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

from billing.models import Charge
from core.money import from_minor
from core.refusals import Refusal
from depository.models import Request
from tests.simulation.cast import Cast, house
from tests.simulation.hostility import stall_the_queue

COUPON_TERMS = {
    "kind": "bond",
    "nominal": 100,
    "coupon_percent": 12,
    "coupons_a_year": 12,
    "day_count": "30E/360",
}


class Order:
    """A trade of ten that fails by one side's fault, and the broker who is to make it good."""

    def __init__(self, cast, is_buy_in):
        self.cast, self.market, self.is_buy_in = cast, cast.market, is_buy_in
        self.culprit, self.injured, self.broker, self.dealer = cast.participants(4)
        self.isin, self.account = cast.product(), cast.account(self.broker)
        holder, payer = (self.dealer, self.injured) if is_buy_in else (self.injured, self.dealer)
        self.market.give(house(holder), 10, self.isin)
        self.market.credit(payer, 1000 if is_buy_in else 2000)
        self.failed = self.trade(house(self.culprit), house(self.injured), 10, 100)

    def trade(self, one, other, quantity, price):
        accounts = (one, other) if self.is_buy_in else (other, one)
        return self.cast.trade(*accounts, quantity, price, self.isin)

    def placed(self):
        yield 3, "17:35"
        advance = {"advance": self.cast.rows.pick((800, 1500))} if self.is_buy_in else {}
        method = "buy_in" if self.is_buy_in else "close_out"
        self.decide(method, broker_account=self.account, **advance)
        yield 1, "12:05"

    def decide(self, method, **more):
        terms = {"participant": self.culprit, "obligation": self.failed} | more
        self.market.send("fail_decisions", method=method, **terms)

    def fill(self, quantity, dealer=None):
        price = 110 if self.is_buy_in else 90
        trade = self.trade(house(dealer or self.dealer), self.account, quantity, price)
        self.market.send("fills", obligation=self.failed, trade=trade, brokerage=3)
        return trade


def pay_invoices(market, party):
    charges = Charge.objects.filter(participant=party).exclude(invoice=None)
    amount = from_minor(sum(one.unpaid_minor for one in charges))
    market.send("invoice_payments", participant=party, currency="KZT", amount=amount)


def several_fills(cast, is_buy_in):
    order = Order(cast, is_buy_in)
    yield from order.placed()
    order.fill(4)
    cast.market.send("trade_cancellations", obligation=order.fill(6))
    order.fill(6)
    yield 2, "17:35"
    pay_invoices(cast.market, order.culprit)


def buy_in_in_several_fills(cast):
    return several_fills(cast, is_buy_in=True)


def close_out_in_several_fills(cast):
    return several_fills(cast, is_buy_in=False)


def recall_after_the_loss_is_paid(cast):
    order = Order(cast, is_buy_in=True)
    yield from order.placed()
    fill = order.fill(10)
    pay_invoices(cast.market, order.culprit)
    cast.market.send("trade_cancellations", obligation=fill)
    cast.market.price(105, order.isin)
    order.decide("compensation")


def recall_of_a_part(cast):
    order = Order(cast, cast.rows.happens(0.5))
    yield from order.placed()
    order.fill(4)
    order.decide(cast.rows.pick(("compensation", "cancel")))
    yield 2, "17:35"


def failed_fill(cast):
    order = Order(cast, cast.rows.happens(0.5))
    yield from order.placed()
    [empty_handed] = cast.participants(1)
    fill = order.fill(10, empty_handed)
    yield 3, "17:35"
    order.decide("compensation", participant=empty_handed, obligation=fill)


def failed_replacement(cast):
    order = Order(cast, is_buy_in=True)
    yield from order.placed()
    cast.market.granted("withdrawals", participant=order.injured, currency="KZT", amount=1000)
    order.fill(10)
    yield 3, "17:35"
    order.decide(
        cast.rows.pick(("close_out", "compensation", "cancel")),
        participant=order.injured,
        obligation=f"{order.failed}/replacement",
        broker_account="X-CSD",
    )


def broker_spends_the_proceeds(cast):
    order = Order(cast, is_buy_in=False)
    yield from order.placed()
    order.fill(10)
    cast.market.give(house(order.dealer), 9, other := cast.product())
    cast.trade(house(order.dealer), house(order.broker), 9, 100, other)
    yield 3, "17:35"
    cast.market.credit(order.broker, 500)
    with suppress(Refusal):  # If it is not refused, the auditor objects.
        cast.market.send("withdrawals", participant=order.broker, currency="KZT", amount=500)
    method = cast.rows.pick(("compensation", "cancel"))
    order.decide(method, participant=order.broker, obligation=f"{order.failed}/broker")


def unpaid_purchase(cast):
    (seller, buyer), isin = cast.participants(2), cast.product()
    cast.market.give(house(seller), 10, isin)
    return seller, buyer, cast.trade(house(seller), house(buyer), 10, 100, isin)


def money_in_transit(cast):
    market, (_seller, buyer, _trade) = cast.market, unpaid_purchase(cast)
    yield 2, "09:20"
    for amount in (600, 400):
        terms = {"currency": "KZT", "amount": amount, "settlement_date": market.now.date()}
        market.granted("facilitations", participant=buyer, **terms)
    yield 1, "10:00"
    market.credit(buyer, 700)
    yield 2, "10:00"
    pay_invoices(market, buyer)


def suspended_buyer(cast):
    market, (seller, buyer, trade) = cast.market, unpaid_purchase(cast)
    market.send("participant_statuses", participant=buyer, status="suspended", reason="Late")
    yield 2, "12:05"  # Early, so that it is still in time if an outage costs it a day.
    for later in ((0, "17:35"), (1, "12:05")):
        if not market.obligation(trade).fails.exists():
            yield later
    asked = market.send("fail_cancellations", by=seller, obligation=trade)
    market.do(asked.reference, "cancel", by=seller)
    market.send("fail_cancellations", by=seller, obligation=trade)
    yield 1, "17:35"
    market.send("participant_statuses", participant=buyer, status="active", reason="Paid")


def closed_day(cast):
    yield cast.rows.random.randint(4, 6), "15:00"
    tomorrow = cast.market.act().calendar.add_settlement_days(cast.market.now.date(), 1)
    cast.market.send("calendar", date=tomorrow, kind="closed")
    yield 1, "09:00"


def opened_repo(cast, has_confirmer=False):
    market, (seller, buyer, confirmer), isin = cast.market, cast.participants(3), cast.product()
    account = cast.account(seller, confirmer=confirmer) if has_confirmer else house(seller)
    market.give(account, 10, isin)
    for party in (seller, buyer):
        market.credit(party, 2000)
    repo = market.send("repos", **cast.direct_repo(account, house(buyer), isin))
    if has_confirmer:
        market.do(repo.reference, "confirm", by=confirmer)
    return repo.reference, isin, seller, buyer, confirmer


def calls_on_a_repo(cast):
    market = cast.market
    repo, isin, seller, buyer, confirmer = opened_repo(cast, has_confirmer=True)
    yield 1, "09:15"
    market.price(90, isin)
    market.do(repo, "call", by=buyer)
    market.do(repo, "pay", by=market.person("submitter", seller))
    market.do(repo, "confirm_payment", by=confirmer)
    market.price(80, isin)
    market.do(repo, "call", by=buyer)
    yield 1, "09:15"
    market.do(repo, "demand", by=buyer)
    market.do(repo, "retry", by=seller)
    market.do(repo, "refuse_retry", by=buyer)
    market.do(repo, "ready", by=confirmer)


def late_return_of_a_payment(cast):
    market, (repo, isin, seller, buyer, _confirmer) = cast.market, opened_repo(cast)
    yield 1, "09:15"
    # The payment is so large that the seller's own cash could not give it back.
    market.price(10**9, isin)
    market.do(repo, "call", by=seller)
    called = market.request(repo).call_minor // 100 + 1
    market.credit(buyer, called)
    market.do(repo, "pay", by=buyer)
    market.price(100, isin)
    market.granted("withdrawals", participant=seller, currency="KZT", amount=called - 2000)
    market.send("issuer_events", issuer=isin, event="reorganisation")
    market.do(repo, "close_early", by=seller)
    yield 2, "09:15"
    for party in (seller, buyer):
        market.do(repo, "ready", by=party)
    yield 1, "09:15"
    market.credit(seller, 2 * called)
    for owed in Request.objects.filter(kind="repo_returns", is_open=True, waiting_on=[seller]):
        market.do(owed.reference, "pay", by=seller)


def issuers_news_during_a_repo(cast):
    market, (repo, isin, seller, buyer, _confirmer) = cast.market, opened_repo(cast)
    today = market.now.date()
    dates = {"record_date": today, "payment_date": today + timedelta(days=1)}
    market.granted("distributions", isin=isin, amount_per_unit=2, **dates)
    yield 1, "09:15"
    for owed in Request.objects.filter(kind="repo_income", parties__contains=[buyer]):
        market.do(owed.reference, "pay", by=buyer)
    market.send("issuer_events", issuer=isin, event="reorganisation")
    market.do(repo, "close_early", by=seller)
    for party in (seller, buyer):
        market.do(repo, "ready", by=party)


def settlement_day(market, later):
    return market.act().calendar.add_settlement_days(market.now.date(), later)


def open_business(cast, isin):
    """A loan, a pledge, and a chain of two trades that fails for want of cash."""
    market, parties = cast.market, cast.participants(3, roles="member market_maker")
    (first, second, third), (lender, borrower, _) = map(house, parties), parties
    cast.reserve(isin)
    market.give(first, 31, isin)
    market.granted("approvals", participant=lender, approval="lender")
    market.granted("approvals", participant=borrower, approval="borrower")
    market.granted("lending_agreements", lender=lender, borrower=borrower, master="other")
    terms = {"isin": isin, "quantity": 5}
    market.granted("loans", from_account=first, to_account=second, purpose="market_making", **terms)
    market.granted("security_interests", debtor_account=first, secured_account=third, **terms)
    cast.trade(first, second, 11, 100, isin)
    cast.trade(second, third, 11, 101, isin)
    return parties


def last_coupon_and_redemption(cast):
    market, maturity = cast.market, settlement_day(cast.market, 3)
    isin = cast.product(maturity=maturity, **COUPON_TERMS)
    parties = open_business(cast, isin)
    yield 1, "10:00"
    for suffix in ("", "-R"):
        market.do(f"{isin}-{maturity:%Y%m%d}{suffix}", "approve")
    yield 2, "10:00"
    for party in parties:
        market.credit(party, 100)


def dividend_across_a_split(cast):
    market, isin = cast.market, cast.product()
    parties = open_business(cast, isin)
    terms = {"isin": isin, "record_date": settlement_day(market, 2)}
    paid_on = settlement_day(market, 3)
    market.granted("distributions", payment_date=paid_on, amount_per_unit="0.335", **terms)
    market.granted("reorganisations", **cast.rows.likely_reorganisations() | terms)
    yield 3, "10:00"
    for party in parties:
        market.credit(party, 1200)


# Each is played again, for as long as what it is there for has not been reached.
EPISODES = {
    buy_in_in_several_fills: ("a buy-in in several fills", "a cancelled fill"),
    close_out_in_several_fills: ("a close-out in several fills",),
    recall_after_the_loss_is_paid: ("a recall", "a refund of a loss"),
    recall_of_a_part: ("a recall of a part",),
    failed_fill: ("a failed fill",),
    failed_replacement: ("a failed replacement",),
    broker_spends_the_proceeds: ("a failed broker's obligation",),
    money_in_transit: ("an advance repaid", "an advance invoiced"),
    suspended_buyer: ("a suspension", "a reinstatement", "fail_cancellations.cancel"),
    closed_day: ("a closed day",),
    calls_on_a_repo: ("repos.confirm_payment", "repos.demand", "repos.retry", "repos.refuse_retry"),
    late_return_of_a_payment: ("repo_returns.pay",),
    issuers_news_during_a_repo: ("repo_income.pay", "repos.close_early", "repos.ready"),
    last_coupon_and_redemption: ("a coupon paid", "a redemption with business open"),
    dividend_across_a_split: ("a claim paid", "a split"),
    stall_the_queue: ("a stalled queue",),
}


@dataclass
class Playing:
    script: Any
    cast: Cast
    days_left: int = 0
    time: str = "09:15"


class Programme:
    def __init__(self, rows):
        self.rows, self.market, self.playing, self.refusals = rows, rows.market, {}, {}

    def begin_day(self, day):
        if self.market.act().calendar.is_settlement_day(day):
            for one in self.playing.values():
                one.days_left -= 1
            if not self.rows.to_extremes:
                self.start()

    def start(self):
        for episode, aims in EPISODES.items():
            if episode not in self.playing and not all(map(self.market.reached.get, aims)):
                self.playing[episode] = Playing(episode(cast := Cast(self.rows)), cast)

    def play_until(self, moment):
        while due := [
            (at, episode)
            for episode, one in self.playing.items()
            if one.days_left <= 0 and (at := self.market.moment(one.time)) <= moment
        ]:
            at, episode = min(due, key=lambda one: one[0])
            # Like any sender, it keeps trying through an outage.
            if not (self.market.advance(at) or self.market.advance(moment)):
                return
            one = self.playing[episode]
            try:
                one.days_left, one.time = next(one.script)
            except (StopIteration, Refusal) as end:
                if isinstance(end, Refusal):
                    self.refusals[episode.__name__] = str(end)
                self.playing.pop(episode).cast.release()
