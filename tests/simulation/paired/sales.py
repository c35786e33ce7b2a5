"""The script of a sale that fails and is made good, or of its twin that settles on time."""

from decimal import Decimal

from core.money import from_minor
from fails.models import MarketOrder
from tests.simulation.paired.plans import PAR
from tests.simulation.paired.playing import AMPLE, TENGE_A_DOLLAR


class SaleScript:
    def __init__(self, market):
        self.market, self.plan, self.sale = market, market.plan, market.plan.sale
        self.seller_fails = self.sale.culprit == "seller"
        self.culprit, self.innocent = "SB" if self.seller_fails else "BS"
        self.is_on_time = self.sale.on_time is not None
        # What became of it. The twin and the properties read these.
        self.fills, self.undelivered, self.misuses = [], 0, []
        self.first_terms = self.compensated_on = None
        self.was_redeemed = False

    def run(self):
        self.set_up()
        yield 0, "10:00"
        self.make_trades()
        if self.sale.given_up and self.sale.on_time != 0:
            yield 1, "10:00"
            self.give_up()
        if self.is_on_time:
            yield from self.fill_for_itself()
        else:
            yield from getattr(self, self.sale.remedy)()

    def set_up(self):
        market, quantity = self.market, self.plan.quantity
        # A seller that fails has them, but in another account.
        source = "S-2" if self.seller_fails and not self.is_on_time else "S-1"
        holders = [one for one in (source, "D-1", "K-1") if one in self.plan.accounts]
        market.endow(dict.fromkeys(holders, quantity))
        funded = "SCDKG" + "B" * (self.seller_fails or self.is_on_time)
        market.fund(funded)
        if self.plan.agented:
            market.fund(funded, AMPLE * TENGE_A_DOLLAR, "KZT")
            market.send("currency_eligibility", currency="KZT")
        terms = {"currency": "KZT", "rate": TENGE_A_DOLLAR}
        for party in self.plan.agented:
            named = {"participant": party, "agent": "G", "valid_until": "2030-01-01"}
            market.send("currency_agreements", f"AGENT-{party}", **named, **terms)
            market.do(f"AGENT-{party}", "agree", by="G")
            market.do(f"AGENT-{party}", "approve")

    def make_trades(self):
        market, sale = self.market, self.sale
        market.price(sale.fair_price)
        if not (quantity := sale.on_time if self.is_on_time else self.plan.quantity):
            return
        sides = {"seller_currency": "S", "buyer_currency": "B"}
        agented = {side: "KZT" for side, party in sides.items() if party in self.plan.agented}
        market.sell("T1", "S-1", "B-1", quantity, sale.price, **agented)
        self.first_terms = market.obligation("T1")
        if sale.onward_price:
            market.sell("T2", "B-1", "C-1", quantity, sale.onward_price)

    def give_up(self):
        side = "buyer" if self.seller_fails else "seller"
        terms = {"side": side, "custodian": "K", "quantity": self.market.units(self.sale.given_up)}
        self.market.send("give_ups", "G1", by=self.innocent, obligation="T1", **terms)
        self.market.do("G1", "accept", by="K", account="K-1")

    def parts(self, status):
        found = self.market.obligations(origin="exchange", status=status)
        return [one for one in found if self.market.short(one.reference) in ("T1", "T1/G1")]

    # The remedies.

    def late(self):
        yield self.sale.day, "16:10"
        if not self.seller_fails:
            self.market.fund("B")
            self.market.fund("B", AMPLE * TENGE_A_DOLLAR, "KZT")
        elif not self.market.is_redeemed:
            self.market.transfer("S-2", "S-1", self.plan.quantity)

    def advance(self):
        yield 2, "10:10"
        market, currency = self.market, "USD"
        amount = from_minor(sum(one.amount_minor for one in self.parts("pending")))
        if "B" in self.plan.agented:
            amount, currency = amount * TENGE_A_DOLLAR, "KZT"
        terms = {"participant": "B", "currency": currency, "amount": amount}
        # A redemption's proceeds may have left it short of nothing.
        if market.attempt(market.granted, "facilitations", settlement_date=market.today, **terms):
            self.misuse("withdrawals", **terms)
        yield self.sale.day, "14:10"  # From the close of day 4 on, it has been invoiced.
        market.fund("B", amount, currency)

    def cancellation(self):
        yield 2, "14:10"
        parts = self.parts("pending")
        for part in parts:
            injured = part.buyer if self.seller_fails else part.seller
            self.market.send("fail_cancellations", by=injured, obligation=part.reference)
        self.undelivered = self.plan.quantity if parts else 0

    def compensation(self):
        if (yield from self.escalated()):
            yield from self.compensate([None], self.plan.quantity)

    def buy_in(self):
        market, sale = self.market, self.sale
        if not (yield from self.escalated()):
            return
        if market.is_redeemed:  # There is nothing left to buy or sell.
            yield from self.compensate([None], self.plan.quantity)
            return
        failed = [one.reference for one in self.parts("escalated")]
        advance = Decimal(self.plan.quantity * PAR * sale.advance_percent) / 100
        terms = {"advance": advance} if self.seller_fails else {}
        self.decide(sale.remedy, broker_account="X-1", **terms)
        for number, fill in enumerate(sale.fills, start=1):
            yield fill.day, "10:20"
            if not market.attempt(self.trade_with_dealer, f"M{number}", "X-1", fill):
                break
            self.fills.append(fill)
            market.send("fills", obligation=failed[0], trade=f"M{number}", brokerage=sale.brokerage)
        yield market.day + 2, "13:10"
        self.tempt_the_broker()
        unfilled = self.plan.quantity - sum(one.quantity for one in self.fills)
        if unfilled and not market.is_redeemed:
            yield market.day, "17:35"
            yield from self.compensate(failed, unfilled)

    close_out = buy_in

    def escalated(self):
        yield self.sale.day, "17:35"
        return self.parts("escalated")

    def tempt_the_broker(self):
        """It has nothing of its own until its orders have ended."""
        market = self.market
        if not MarketOrder.objects.filter(is_open=True, account=market.own("X-1")).exists():
            return
        if market.held("X-1"):
            ends = {"from_account": "X-1", "to_account": "X-2"}
            market.attempt(market.send, "transfers", quantity=1, **ends)
        if (cash := market.cash("X")) > 4 * self.sale.brokerage:
            self.misuse("withdrawals", participant="X", currency="USD", amount=cash)

    def misuse(self, kind, **terms):
        if self.market.attempt(self.market.send, kind, **terms):
            self.misuses.append(self.market.log[-1])

    def compensate(self, references, quantity):
        market = self.market
        if not (self.sale.is_price_stale or market.is_redeemed):
            market.price(self.sale.fair_price)
        self.undelivered, self.compensated_on = quantity, market.today
        self.was_redeemed = market.is_redeemed
        for reference in references:
            self.decide("compensation", **{"obligation": reference} if reference else {})
        if self.sale.onward_price:
            yield market.day, "17:40"
            self.decide("compensation", participant="B", obligation="T2")

    def decide(self, method, **terms):
        self.market.send("fail_decisions", method=method, **{"participant": self.culprit} | terms)

    def fill_for_itself(self):
        for number, fill in enumerate(self.sale.fills, start=1):
            yield fill.day, "10:20"
            self.trade_with_dealer(f"M{number}", f"{self.culprit}-1", fill)

    def trade_with_dealer(self, reference, account, fill):
        ends = ("D-1", account) if self.seller_fails else (account, "D-1")
        self.market.sell(reference, *ends, fill.quantity, fill.price)
