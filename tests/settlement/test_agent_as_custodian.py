import pytest

from settlement.models import Obligation
from tests.market import DOLLAR


@pytest.mark.parametrize(("side", "quantity"), [("seller", 4), ("seller", 10), ("buyer", 10)])
def test_an_agent_that_takes_up_a_side_converts_nothing_with_itself(market, side, quantity):
    market.send("currency_eligibility", isin=DOLLAR, currency="KZT")
    terms = {"agent": "K", "isin": DOLLAR, "currency": "KZT", "rate": 3}
    party = "A" if side == "seller" else "B"
    market.send("currency_agreements", "M", participant=party, valid_until="2030-01-01", **terms)
    market.do("M", "agree", by="K")
    market.do("M", "approve")
    for account in ("A-H", "K-F"):
        market.give(account, 10, DOLLAR)
    for party in "BK":
        market.credit(party, 100, "USD")
    market.credit("K", 180)
    market.trade("T1", "A-H", "B-H", 10, 10, DOLLAR, **{f"{side}_currency": "KZT"})
    market.send("give_ups", "G", obligation="T1", side=side, custodian="K", quantity=quantity)
    market.do("G", "accept", by="K", account="K-F")
    market.at("04-08 18:00")
    assert not Obligation.objects.filter(status="pending").exists()
    assert not Obligation.objects.filter(payer="K", payee="K", status="settled").exists()
    assert market.cash("A") == (10 - quantity) * 30
