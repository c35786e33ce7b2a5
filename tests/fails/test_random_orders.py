"""However a buy-in or close-out goes, everyone ends with what plain arithmetic gives them.

For a long run: ./run test tests/fails/test_random_orders.py --markets 1-100
"""

from collections import Counter
from datetime import date, timedelta
from fractions import Fraction

import pytest

from billing.models import Charge
from fails import guarantee
from fails.models import BUYER, SELLER, MarketOrder
from ledger.models import Position
from operations.audit.full_audit import faults
from settlement.models import SETTLED, UNSETTLED, Obligation
from tests.fails.random_orders import DIVIDEND, PARTIES, Script, name_of
from tests.market import SHARE
from tests.simulation.paired.test_properties import seeds

pytestmark = pytest.mark.slow

SPREAD = Fraction(1, 100)


def pytest_generate_tests(metafunc):
    metafunc.parametrize("seed", seeds(metafunc.config))


class Books:
    """What each participant and each order has gained, in cash and in the first units."""

    def __init__(self, script):
        self.script, self.cash, self.shares = script, Counter(), Counter(script.lodged)
        self.brokerage = Counter()
        if script.dividend_on < date.max:
            self.cash.update({party: held * DIVIDEND for party, held in script.lodged.items()})
        for reference, deal in script.deals.items():
            if deal.quantity:
                self.deliver(reference, deal)
        for one in script.compensated:
            self.compensate(one)

    def deliver(self, reference, deal):
        move(self.shares, deal.sides[SELLER], deal.sides[BUYER], deal.quantity)
        move(self.cash, deal.sides[BUYER], deal.sides[SELLER], deal.quantity * deal.price)
        self.brokerage.update(deal.brokerage)
        line = Obligation.objects.filter(reference__regex=rf"^{reference}(/replacement)*$")
        self.pass_dividend(deal, line.get(status=SETTLED).settled_on)

    def compensate(self, one):
        deal, other = one.deal, BUYER if one.side == SELLER else SELLER
        each = one.fair_price * (1 + SPREAD) - deal.price
        if one.side == BUYER:
            each = deal.price - one.fair_price * (1 - SPREAD)
        move(self.cash, deal.sides[one.side], deal.sides[other], deal.quantity * max(0, each))
        if one.day > self.script.dividend_on:  # Its price no longer has the dividend in it.
            self.pass_dividend(deal, date.max)

    def pass_dividend(self, deal, settled_on):
        """After a buy-in, the failing seller still owes the claim."""
        if deal.due <= (record_date := self.script.dividend_on) < date.max:
            is_claimed = deal.first_seller and settled_on > record_date
            payer = {deal.first_seller: 1} if is_claimed else deal.sides[SELLER]
            move(self.cash, payer, deal.paid_buyer or deal.sides[BUYER], deal.quantity * DIVIDEND)


def move(totals, payers, payees, size):
    totals.subtract({name: size * share for name, share in payers.items()})
    totals.update({name: size * share for name, share in payees.items()})


def charged(**which):
    return Fraction(sum(one.amount_minor for one in Charge.objects.filter(**which)), 100)


def breaches(script):
    market, books = script.market, Books(script)
    for party in PARTIES:
        for_orders = charged(participant=party, kind__in=("market_loss", "brokerage"))
        due = books.cash[party] + books.brokerage[party] - for_orders
        if (has := Fraction(market.cash(party)) - script.brought_in[party]) != due:
            yield f"{party} has gained {float(has)}, not {float(due)}"
        own = Position.objects.filter(holder__startswith=f"{party}-", asset=SHARE)
        if (held := sum(one.balance for one in own)) != books.shares[party] * script.units:
            yield f"{party} holds {held}"
    if charged(kind="brokerage") != books.brokerage.total():
        yield "The brokerage that is charged is not the brokers'"
    compensated = {name for one in script.compensated for name in one.deal.names}
    for name in map(name_of, MarketOrder.objects.all()):
        loss, lost = charged(kind="market_loss", reference=name), max(0, -books.cash[name])
        # Compensation that the fund gets is its own, and need not lower the loss.
        if loss < lost or (loss > lost and name not in compensated):
            yield f"The order for {name} has lost {float(lost)}, and {float(loss)} is charged"
    if any((unrecovered := guarantee.unrecovered_by_event(2026)).values()):
        yield f"The guarantee is not restored: {unrecovered}"
    if locked := Position.objects.filter(locked__gt=0):
        yield f"Still locked: {[one.holder for one in locked]}"
    yield from faults()


def test_brokers_keep_their_fee_and_the_fund_and_the_injured_are_whole(market, monkeypatch, seed):
    monkeypatch.setattr(
        "operations.timetable.steps.BATCH_INTERVAL", timedelta(hours=3)
    )  # For speed.
    script = Script(market, seed)
    try:
        script.play()
    finally:
        print(*script.log, *market.report("charges", "participant kind reference amount"), sep="\n")
    assert not list(Obligation.objects.filter(status__in=UNSETTLED).values_list("reference"))
    assert not MarketOrder.objects.filter(is_open=True)
    found = list(map(str, breaches(script)))
    assert not found, "\n".join(found)
