"""A preview costs nothing and tells nobody, so its answer may not turn on another's figures."""

from depository.requests.kinds import KINDS
from operations.previews import forms
from tests.market import BOND, SHARE, refused
from tests.repo.conftest import repo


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
    assert market.at("12:11").held("B-H") == 4000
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
        with refused("not_allowed", "cannot take on new business"):
            preview(market, other, kind, **fields)
    with refused("not_allowed", "437"):
        market.send("instructions", direction="receive", account="B-H", counterparty="A", **deal)


def test_an_uploaders_trade_that_is_already_due_keeps_its_turn(market):
    trade = offer_to_b(market) | {"trade_date": "2026-04-06"}
    market.give("C-H", 100)
    market.credit("B", 100)
    uploader = market.at("04-08 12:10").person("submitter", "A")
    market.send("trades", "OLD", by=uploader, quantity=100, **trade)
    market.trade("NEW", "C-H", "B-H", 100, 1, market="other", settlement_date="2026-04-08")
    market.at("12:11")
    assert [market.obligation(one).status for one in ("A/OLD", "NEW")] == ["settled", "pending"]


def test_an_uploader_cannot_measure_what_a_suspended_buyer_lacks(market):
    trade = offer_to_b(market)
    market.trade("T1", "B-H", "C-H", 437, 1)
    market.send("participant_statuses", participant="B", status="suspended", reason="Arrears")
    with refused("not_allowed", "cannot take on new business"):
        preview(market, market.person("submitter", "A"), "trades", quantity=437, **trade)
    market.send("trades", quantity=437, **trade)


def test_an_uploader_cannot_measure_a_sellers_cash_with_a_claim(market):
    market.granted("approvals", participant="B", approval="uploader")
    market.give("A-H", 10)
    terms = {"isin": SHARE, "seller_account": "A-H", "price": 1}
    days = {"first_day": "2026-04-06", "last_day": "2026-04-20"}
    market.send("offerings", uploader="B", participants="B", **terms, **days)
    dates = {"record_date": "2026-04-08", "payment_date": "2026-04-09"}
    market.granted("distributions", isin=SHARE, amount_per_unit=1, **dates)
    market.credit("A", 4321)
    uploader = market.at("04-09 12:10").person("submitter", "B")
    trade = {"buyer_account": "B-H", "market": "primary", "trade_date": "2026-04-06", **terms}
    assert not preview(market, uploader, "trades", quantity=4000, **trade).positions
    market.send("trades", by=uploader, quantity=4000, **trade)
    assert market.at("12:11").cash("A") == 4321 + 10 - 4000


def test_an_identity_document_is_checked_when_its_holder_confirms(market):
    market.price(1000, BOND)
    market.granted("account_amendments", account="B-H", id_expires="2026-04-20")
    repo(market, by=market.person("submitter", "A"))
    with refused("not_allowed", "identity document"):
        market.do("R1", "confirm", by="B")


def test_a_lender_is_not_told_what_the_borrower_lacks_when_its_loan_ends(market):
    for party, approval in (("A", "lender"), ("B", "borrower")):
        market.granted("approvals", participant=party, approval=approval)
    market.granted("lending_agreements", borrower="B", lender="A", master="gmsla_2010")
    market.at("10:00").trade("T1", "B-H", "C-H", 500, 1)
    loan = {"isin": SHARE, "quantity": 500, "from_account": "A-H", "to_account": "B-H"}
    market.granted("loans", "L", purpose="settlement_fail", **loan)
    market.give("B-H", 63)
    market.give("A-H", 500)
    assert market.status("L") == "rejected" and "437" not in market.notices("A")
