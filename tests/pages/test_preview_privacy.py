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


def offer_to_b(market):
    market.granted("approvals", participant="A", approval="uploader")
    market.give("A-H", 9000)
    terms = {"isin": SHARE, "seller_account": "A-H", "price": 1}
    days = {"first_day": "2026-04-06", "last_day": "2026-04-20"}
    market.send("offerings", uploader="A", participants="B", **terms, **days)
    return {"buyer_account": "B-H", "market": "primary", **terms}


def test_an_uploader_cannot_measure_a_buyers_cash_with_trades_that_are_already_due(market):
    trade = offer_to_b(market) | {"trade_date": "2026-04-06"}
    market.credit("B", 4321)
    uploader = market.at("04-08 12:10").person("submitter", "A")
    assert not preview(market, uploader, "trades", quantity=4321, **trade).positions
    for quantity in (4000, 400):
        market.send("trades", by=uploader, quantity=quantity, **trade)
    assert market.at("12:31").held("B-H") == 4000
    market.credit("B", 79)
    assert market.held("B-H") == 4400


def test_only_a_suspended_participant_is_told_what_it_lacks(market):
    trade = offer_to_b(market)
    market.trade("T1", "B-H", "C-H", 437, 1)
    deal = {"isin": SHARE, "quantity": 438, "amount": 438, "settlement_date": "2026-04-08"}
    market.send("instructions", direction="receive", account="B-H", counterparty="A", **deal)
    market.send("participant_statuses", participant="B", status="suspended", reason="Arrears")
    other = market.person("submitter", "A")
    answer = {"direction": "deliver", "account": "A-H", "counterparty": "B", **deal}
    for kind, fields in (("instructions", answer), ("trades", trade | {"quantity": 438})):
        with refused("not_allowed", "can take on nothing new"):
            preview(market, other, kind, **fields)
    with refused("not_allowed", "437"):
        market.send("instructions", direction="receive", account="B-H", counterparty="A", **deal)
