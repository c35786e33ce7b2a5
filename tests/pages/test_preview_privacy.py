"""A preview costs nothing and tells nobody, so its answer may not turn on another's figures."""

from depository.requests.kinds import KINDS
from operations.previews import forms
from tests.market import SHARE, refused


def preview(market, actor, kind, /, **fields):
    texts = {name: str(value) for name, value in fields.items()}
    return forms.preview(actor, market.now, KINDS[kind], {"reference": "P", **texts}).changes


def test_what_a_borrower_lacks_is_checked_when_it_agrees(market):
    for party, approval in (("A", "lender"), ("B", "borrower")):
        market.granted("approvals", participant=party, approval=approval)
    market.granted("lending_agreements", borrower="B", lender="A", master="gmsla_2010")
    market.trade("T1", "B-H", "C-H", 437, 1)
    lender, accounts = market.person("submitter", "A"), {"from_account": "A-H", "to_account": "B-H"}
    loan = {"isin": SHARE, "quantity": 438, "purpose": "settlement_fail", **accounts}
    preview(market, lender, "loans", **loan)
    market.send("loans", "L", by=lender, **loan)
    with refused("not_allowed", "437"):
        market.do("L", "agree", by=market.person("submitter", "B"))


def test_a_futures_position_is_checked_when_its_holder_confirms(market):
    terms = {"series": "US-6.26", "price": 500}
    market.send("futures_trades", quantity=37, seller="C", buyer="B", **terms)
    market.send("participant_statuses", participant="B", status="suspended", reason="Arrears")
    trader, deal = market.person("submitter", "A"), {"quantity": 38, "seller": "B", "buyer": "A"}
    preview(market, trader, "futures_deals", **terms, **deal)
    market.send("futures_deals", "F", by=trader, **terms, **deal)
    with refused("not_allowed", "reduce its position"):
        market.do("F", "confirm", by="B")
