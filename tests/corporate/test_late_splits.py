"""A split whose record date has passed while it awaits its approval."""

import pytest

from operations.audit.full_audit import faults
from tests.corporate.test_changed_trades import move
from tests.corporate.test_claims import dividend
from tests.corporate.test_reorganisations import reorganise
from tests.factories import InstructionRow, OrderRow, PledgeRow, ReceiptRow, RepoRow, TransferRow
from tests.market import BOND, SHARE, refused

pytestmark = pytest.mark.slow

DIRECT = {"market": "direct", "isin": SHARE, "price": "", "coefficient": 0, "risk_level": 3}


def enter(market, new=2, old=1, record_date="2026-04-06", isin=SHARE, **more):
    ratio = {"new_units": new, "old_units": old, "record_date": record_date}
    market.send("reorganisations", "S1", isin=isin, **ratio, **more)


@pytest.mark.parametrize("approved_at", ["04-07 18:30", "04-08 10:00"])
def test_a_later_dividend_and_its_claims_are_on_the_new_units(market, approved_at):
    market.give("A-H", 100)
    market.trade("T1", "A-H", "B-H", 10, 10, market="other", settlement_date="2026-04-07")
    enter(market)
    dividend(market, "2026-04-07", "2026-04-08")
    market.at(approved_at).do("S1", "approve")
    market.at("04-08 10:00")
    assert (market.cash("A"), market.obligation("T1/D1").amount_minor) == (360, 4000)
    assert faults() == []


def test_a_later_dividend_is_paid_as_it_stands_once_the_split_is_cancelled(market):
    market.give("A-H", 100)
    enter(market)
    dividend(market, "2026-04-07", "2026-04-08")
    market.at("04-08 10:00").do("S1", "cancel", reason="Entered by mistake")
    assert market.cash("A") == 200


def test_a_dividend_that_is_recorded_on_a_closed_day_after_a_split_is_on_the_new_units(market):
    market.give("A-H", 100)
    reorganise(market, 2, 1)
    dividend(market, "2026-04-07", "2026-04-08")
    market.send("calendar", date="2026-04-07", kind="closed")
    assert (market.at("04-08 09:00").cash("A"), faults()) == (400, [])


def test_a_ratio_that_the_prices_contradict_moves_no_compensation(market):
    market.price(10)
    market.credit("B", 1000)
    market.trade("T1", "A-H", "B-H", 100, 10)
    enter(market, record_date="2026-04-08")
    market.at("04-09 17:45").price(11)
    market.send("fail_decisions", participant="A", method="compensation")
    assert market.report("fails", "compensation") == ["111"]  # 100 × (11 × 1.01 − 10)


def test_a_ratio_that_the_prices_contradict_gives_no_call(market):
    market.give("A-H", 1000)
    market.price(10)
    market.credit("B", 10_000)
    market.send("repos", "R1", **RepoRow(quantity=1000, **DIRECT))
    enter(market)
    market.at("04-07 10:00").price(10)
    assert not market.request("R1").record.entitled


def test_a_repo_that_is_made_in_the_new_units_is_not_converted(market):
    market.give("A-H", 100)
    market.credit("B", 50)
    enter(market)
    market.at("04-07 10:00").price(5)
    market.send("repos", "R1", **RepoRow(quantity=10, **DIRECT))
    market.do("S1", "approve")
    repo = market.request("R1").record
    assert (repo.units, repo.quantity, repo.opening_price) == (10, 10, 5)


def test_a_repos_opening_leg_that_is_cut_is_paid_for(market):
    market.price(10, BOND)
    for account, quantity in (("A-H", 5), ("B-H", 10), ("C-H", 5)):
        market.give(account, quantity, BOND)
    market.trade("IN", "C-H", "A-H", 5, 9, BOND, market="other", settlement_date="2026-04-06")
    enter(market, 3, 2, isin=BOND, cash_per_unit=6)
    terms = {"market": "netting", "isin": BOND, "price": "", "quantity": 10, "rate": 0}
    market.at("04-07 10:00").send("repos", "R1", **RepoRow(**terms))
    market.do("S1", "approve")
    rows = market.report("obligations", "obligation quantity amount")
    assert [row for row in rows if row.startswith("R1")] == [
        *("R1/close 15 90", "R1/open 14 90", "R1/open/S1 0 6")
    ]


def test_what_is_bought_in_the_new_units_and_transferred_is_not_converted(market):
    market.give("B-H", 100)
    market.credit("A", 50)
    enter(market)
    today = {"market": "other", "settlement_date": "2026-04-07"}
    market.at("04-07 10:00").trade("T1", "B-H", "A-H", 10, 5, **today)
    market.send("transfers", **TransferRow(quantity=10))
    market.do("S1", "approve")
    assert (market.report("holdings", "account quantity"), faults()) == (["A-O 10", "B-H 190"], [])


def test_a_repo_that_closed_before_the_approval_passes_on_the_whole_dividend(market):
    market.give("A-H", 10)
    market.price(10)
    market.credit("B", 100)
    market.send("repos", "R1", **RepoRow(quantity=10, rate=0, term_days=2, **DIRECT))
    enter(market)
    dividend(market, "2026-04-07", "2026-04-09")
    for party in "AB":
        market.at("04-08 10:00").do("R1", "ready", by=party)
    market.do("S1", "approve")
    assert market.at("04-09 09:00").request("R1/D1").amount_minor == 4000


def sold_in_new_units(market, seller="B-H", buyer="A-H", held=100):
    market.give(seller, held)
    market.credit(buyer[0], 50)
    enter(market)
    today = {"market": "other", "settlement_date": "2026-04-07"}
    market.at("04-07 10:00").trade("T1", seller, buyer, 10, 5, **today)


@pytest.mark.parametrize(
    ("seller", "buyer", "holdings"),
    [("B-H", "A-O", ["B-H 190", "C-O 10"]), ("A-O", "B-H", ["B-H 10", "C-O 190"])],
)
def test_new_units_are_followed_through_an_account_move(market, seller, buyer, holdings):
    sold_in_new_units(market, seller, buyer)
    move(market, "A-O", "C")
    market.do("S1", "approve")
    assert (market.report("holdings", "account quantity"), faults()) == (holdings, [])


@pytest.mark.parametrize(
    ("kind", "row"),
    [
        ("uplifts", {"account": "A-H", "isin": SHARE, "quantity": 10}),
        ("security_interests", PledgeRow(quantity=10)),
    ],
)
def test_nothing_is_locked_on_an_account_that_has_traded_in_the_new_units(market, kind, row):
    sold_in_new_units(market)
    with refused("not_allowed", "Approve or cancel that first"):
        market.granted(kind, "L1", **row)


def test_an_earlier_pledge_is_converted_whole_when_new_units_have_passed_through(market):
    market.give("A-H", 100)
    market.granted("security_interests", "P1", **PledgeRow(quantity=100))
    dividend(market, "2026-04-07", "2026-04-08")
    sold_in_new_units(market)
    market.send("transfers", **TransferRow(quantity=10))
    market.at("04-08 10:00").do("S1", "approve")
    assert market.report("holdings", "account quantity") == ["A-H 200", "A-O 10", "B-H 190"]
    earned = market.row("D1").entitlements.order_by("account").values_list("quantity", flat=True)
    assert (market.locked("A-H"), list(earned), faults()) == (200, [200, 10, 190], [])


def test_a_reverse_split_is_carried_out_though_a_pledge_leaves_too_few_for_a_sale(market):
    market.give("A-H", 100)
    market.credit("B", 50)
    market.granted("security_interests", "P1", **PledgeRow(quantity=80))
    enter(market, 1, 10)
    today = {"market": "other", "settlement_date": "2026-04-07"}
    market.at("04-07 10:00").trade("T1", "A-H", "B-H", 10, 5, **today)
    market.do("S1", "approve")
    assert (market.held("A-H"), market.locked("A-H"), faults()) == (9, 8, [])


def test_a_delivery_is_not_cut_if_its_seller_has_bought_enough_new_units(market):
    market.give("C-H", 1000)
    market.credit("A", 150)
    market.trade("IN", "X-H", "A-H", 15, 1)
    market.trade("OUT", "A-H", "B-H", 30, 1)
    enter(market, 1, 10)
    today = {"market": "other", "settlement_date": "2026-04-07"}
    market.at("04-07 10:00").trade("T1", "C-H", "A-H", 15, 1, **today)
    market.do("S1", "approve")
    assert market.obligation("OUT").quantity == 3


@pytest.mark.parametrize(
    ("recorded", "approved_at", "amount"), [("06", "04-06 10:00", 100), ("07", "04-08 10:00", 50)]
)
def test_a_redemption_is_for_the_units_of_its_record_date(market, recorded, approved_at, amount):
    market.give("A-H", 10, BOND)
    enter(market, isin=BOND)
    dates = {"record_date": f"2026-04-{recorded}", "payment_date": "2026-04-08"}
    market.granted("redemptions", isin=BOND, amount_per_unit=amount, **dates)
    market.at(approved_at).do("S1", "approve")
    assert (market.at("04-08 10:00").cash("A"), faults()) == (1000, [])


def test_new_units_that_are_delivered_as_old_ones_leave_the_rest_owed(market):
    market.credit("C", 100)
    market.trade("T0", "A-H", "C-H", 10, 10)
    dividend(market)
    sold_in_new_units(market)
    market.at("04-09 10:00").do("S1", "approve")
    assert market.report("holdings", "account quantity") == ["B-H 190", "C-H 10"]
    market.give("A-H", 10)
    assert (market.held("C-H"), market.cash("C"), market.cash("B"), faults()) == (20, 40, 430, [])


def test_an_account_that_a_late_split_will_credit_cannot_close(market):
    sold_in_new_units(market, "A-O", "B-H", held=10)
    with refused("not_allowed", "reorganisation"):
        market.granted("account_closures", account="A-O")


def test_a_later_dividend_waits_for_a_split_that_the_prices_contradict(market):
    market.give("A-H", 100)
    market.price(10)
    enter(market)
    dividend(market, "2026-04-07", "2026-04-08")
    market.at("04-07 10:00").price(10)
    market.at("04-08 10:00").do("S1", "approve")
    assert market.cash("A") == 400


def test_an_automatic_repo_whose_opening_is_cut_gives_back_what_it_has_locked(market):
    market.price(10, BOND)
    market.credit("B", 90)
    for account in ("A-H", "C-H"):
        market.give(account, 5, BOND)
    market.trade("IN", "C-H", "A-H", 5, 9, BOND, market="other", settlement_date="2026-04-06")
    enter(market, 3, 2, isin=BOND, cash_per_unit=6)
    terms = {"market": "auto", "isin": BOND, "price": "", "quantity": "", "amount": 90}
    market.at("04-07 10:00").send("repos", "R1", **RepoRow(rate=0, term_days=1, **terms))
    market.do("S1", "approve")
    market.credit("A", 100)
    market.at("04-08 10:00").do("R1", "ready", by="A")
    assert (market.held("A-H", BOND), market.cash("B"), faults()) == (14, 90, [])


@pytest.mark.parametrize(("matched_at", "quantity"), [("04-07 08:00", 10), ("04-07 10:00", 20)])
def test_an_instruction_keeps_its_units_when_it_is_matched(market, matched_at, quantity):
    market.give("A-H", 100)
    due = {"settlement_date": "2026-04-08"}
    market.send("instructions", **InstructionRow(quantity=10, **due))
    reorganise(market, 2, 1)
    market.at(matched_at).send("instructions", **ReceiptRow(quantity=quantity, **due))
    assert (market.at("04-08 10:00").held("B-H"), faults()) == (20, [])


def test_an_instruction_that_is_amended_into_the_new_units_is_not_converted(market):
    market.give("A-H", 100)
    due = {"settlement_date": "2026-04-08"}
    market.send("instructions", "I1", **InstructionRow(quantity=10, **due))
    enter(market)
    market.at("04-07 10:00").do("I1", "amend", by="A", quantity=20)
    market.send("instructions", **ReceiptRow(quantity=20, **due))
    market.do("S1", "approve")
    assert market.obligation("A/I1").quantity == 20


@pytest.mark.parametrize(("is_repriced", "quantity"), [(False, 10), (True, 20)])
def test_a_repo_order_is_in_the_units_of_its_price(market, is_repriced, quantity):
    market.give("A-H", 100, BOND)
    market.price(10, BOND)
    enter(market, isin=BOND)
    market.at("04-07 10:00")
    if is_repriced:
        market.price(5, BOND)
    market.send("repo_orders", "O1", **OrderRow(market="netting", amount="", quantity=quantity))
    market.do("S1", "approve")
    order = market.request("O1").record
    assert (order.unfilled, order.needs) == (20, 20)


def test_a_sale_of_more_new_units_than_its_seller_had_leaves_other_trades_alone(market):
    for seller, buyer in ("AB", "CX"):
        market.give(f"{seller}-H", 100)
        market.credit(buyer, 500)
    enter(market, 1, 10)
    today = {"market": "other", "settlement_date": "2026-04-07"}
    market.at("04-07 10:00").trade("T1", "A-H", "B-H", 50, 10, **today)
    market.trade("T2", "C-H", "X-H", 5, 100, **today)
    market.do("S1", "approve")
    assert market.report("holdings", "account quantity") == ["A-H 5", "B-H 5", "C-H 5", "X-H 5"]
    assert faults() == []


def test_a_split_is_approved_after_a_later_dividend_has_fixed_its_holders(market):
    market.give("A-H", 10)
    days = {"record_date": "2026-04-08", "payment_date": "2026-04-09"}
    market.granted("distributions", isin=SHARE, amount_per_unit="1", **days)
    split = {"new_units": 3, "old_units": 1, "record_date": "2026-04-06"}
    market.send("reorganisations", "LATE", isin=SHARE, **split)
    market.at("04-09 10:00").do("LATE", "approve")
    assert (market.at("10:30").held("A-H"), market.cash("A")) == (30, 30)
