"""A trade's income stays right when it settles in part, is corrected, or arrives late."""

from decimal import Decimal

import pytest

from operations.audit.full_audit import faults
from tests.corporate.test_bonds import COUPON, issue
from tests.corporate.test_claims import DRAFT, dividend
from tests.corporate.test_reorganisations import reorganise
from tests.factories import GiveUpRow, InstructionRow, ReceiptRow, RepoRow
from tests.market import BOND, SHARE, refused

pytestmark = pytest.mark.slow


def correct(market, **changes):
    market.send("obligation_corrections", obligation="T1", reason="Agreed", **changes)


def settling_in_part(market):
    for account in ("A-H", "B-H"):
        market.granted("account_amendments", account=account, settles_in_part="yes")
    market.trade("T1", "A-H", "B-H", 100, 10)
    dividend(market)


def move(market, account, receiver, reference="V1"):
    terms = {"participant": account[0], "receiver": receiver, "accounts": account}
    market.send("account_moves", reference, by=account[0], scope="named", reason="Asked", **terms)
    market.do(reference, "agree", by=receiver)
    market.do(reference, "approve")


def early_coupon(market):
    """The coupon of 15 April, with the 7th as its record date."""
    dates = {"record_date": "2026-04-07", "payment_date": "2026-04-15"}
    market.granted("distributions", "D1", isin=COUPON, amount_per_unit=60, **dates)


def test_a_part_that_settles_takes_its_share_of_a_claim_that_waits(market):
    market.give("A-H", 100)
    settling_in_part(market)
    market.at("04-09 17:10").credit("B", 600)
    assert (market.at("17:45").held("B-H"), market.cash("B")) == (60, 120)
    market.send("fail_decisions", participant="B", method="close_out", broker_account="X-CSD")
    claim = market.obligation("T1/D1")
    assert (claim.payee, claim.amount_minor, faults()) == ("CSD", 8000, [])


def test_a_new_buyer_takes_no_paid_income_of_a_part_that_has_settled(market):
    market.credit("A", 200)
    market.credit("B", 1000)
    settling_in_part(market)
    market.at("04-09 17:10").give("A-H", 60)
    correct(market.at("04-10 09:30"), buyer_account="C-H")
    assert (market.cash("B"), market.cash("C"), faults()) == (520, 80, [])


@pytest.mark.parametrize("moment", ["04-08 18:30", "04-09 09:30"])
@pytest.mark.parametrize("quantity", [60, 150])
def test_a_claim_follows_a_corrected_quantity(market, quantity, moment):
    market.credit("A", 300)
    market.credit("B", 2000)
    market.trade("T1", "A-H", "B-H", 100, 10)
    dividend(market)
    correct(market.at(moment), quantity=quantity)
    assert (market.at("04-09 10:00").cash("B"), faults()) == (2000 + 2 * quantity, [])


def test_a_quantity_that_is_corrected_after_a_split_has_no_fraction(market):
    market.give("A-H", 15)
    market.trade("T1", "A-H", "B-H", 15, 8)
    reorganise(market, 1, 10, cash_per_unit=80)
    correct(market.at("04-07 10:00"), quantity=2)
    assert market.obligation("T1").amount_minor == 16_000
    assert (market.cash("A"), market.cash("B"), faults()) == (40, 0, [])


def test_a_trade_between_own_accounts_gets_its_claim_with_a_new_buyer(market):
    market.credit("A", 200)
    market.trade("T1", "A-H", "A-O", 100, 10)
    dividend(market)
    correct(market.at("04-09 09:30"), buyer_account="B-H")
    assert (market.cash("B"), faults()) == (200, [])


def test_a_trade_between_own_accounts_is_given_up_with_its_fraction(market):
    market.give("A-H", 15)
    market.trade("T1", "A-H", "A-O", 15, 8)
    reorganise(market, 1, 10, cash_per_unit=80)
    market.at("04-07 09:00").send("give_ups", "G1", **GiveUpRow(quantity=1, side="buyer"))
    market.do("G1", "accept", by="K")
    assert (market.cash("A"), market.cash("K"), faults()) == (0, 40, [])


@pytest.mark.parametrize(
    ("change", "amount"),
    [({"price": 99}, "104766.67"), ({"settlement_date": "2026-04-07"}, "105733.33")],
)
def test_a_trade_that_was_priced_with_a_coupon_is_corrected_with_it(market, change, amount):
    issue(market).trade("T1", "A-H", "B-H", 100, 100, COUPON)
    early_coupon(market)
    correct(market, **change)
    assert market.obligation("T1").amount_minor == 100 * Decimal(amount)


def test_a_coupon_that_has_been_paid_still_lowers_the_price_of_its_days(market):
    early_coupon(issue(market))
    market.at("10:00").trade("T1", "A-H", "B-H", 100, 100, COUPON, market="other")
    assert market.obligation("T1").amount_minor == 9_976_667
    market.at("04-15 10:00").trade("T2", "A-H", "B-H", 100, 100, COUPON, trade_date="2026-04-06")
    correct(market, settlement_date="2026-04-16")
    amounts = market.report("obligations", "obligation amount")
    assert amounts == ["T1 100033.33", "T2 99766.67"]


def test_a_trade_for_the_record_date_that_comes_after_its_close_gets_the_coupon(market):
    issue(market, "2028-04-07").at("18:30").do(f"{COUPON}-20260407", "approve")
    today = {"market": "other", "settlement_date": "2026-04-06"}
    market.trade("T1", "A-H", "B-H", 100, 100, COUPON, **today)
    assert market.at("04-07 09:00").cash("B") == 6000


def test_a_trade_that_the_calendar_brings_forward_has_a_claim_if_it_is_late(market):
    market.send("calendar", date="2026-04-07", kind="closed")
    market.trade("T1", "A-H", "B-H", 100, 10)
    dividend(market)
    market.send("calendar", date="2026-04-07", kind="settlement")
    assert market.at("04-08 18:00").obligation("T1/D1").amount_minor == 20_000


def test_a_last_coupon_that_is_drafted_again_gives_a_redeemed_trade_its_claim(market):
    issue(market, "2026-04-09").credit("C", "105966.67")
    market.trade("T1", "B-H", "C-H", 100, 100, COUPON)
    market.at("04-07 10:00").do(f"{DRAFT}-R", "approve")
    market.at("04-09 09:30").do(DRAFT, "cancel", reason="By mistake")
    market.at("18:00")
    assert market.obligation(f"T1/{DRAFT}~2").amount_minor == 600_000


def test_a_trade_has_a_claim_only_for_the_partial_redemption_announced_after_it(market):
    issue(market, coupon_percent="")
    dates = {"record_date": "2026-04-07", "payment_date": "2026-04-08"}
    market.granted("redemptions", "P1", isin=COUPON, amount_per_unit=400, partial="yes", **dates)
    market.trade("T1", "A-H", "B-H", 10, 100, COUPON)
    dates["record_date"] = "2026-04-06"
    market.granted("redemptions", "P2", isin=COUPON, amount_per_unit=100, partial="yes", **dates)
    amounts = market.at("04-07 18:00").report("obligations", "obligation amount")
    assert amounts == ["T1 6000", "T1/P2 1000"]


def test_principal_that_was_never_paid_for_is_set_off_for_a_bond_with_no_nominal(market):
    market.credit("A", 4000)
    market.credit("B", 10_000)
    market.trade("T1", "A-H", "B-H", 10, 1000, BOND)
    dates = {"record_date": "2026-04-08", "payment_date": "2026-04-09"}
    market.granted("redemptions", "P1", isin=BOND, amount_per_unit=400, partial="yes", **dates)
    market.at("04-09 17:45").price(590, BOND)
    market.send("fail_decisions", participant="A", method="compensation")
    assert (market.at("04-10 09:00").cash("B"), faults()) == (10_000, [])


def test_a_repos_seller_gets_the_principal_repaid_while_its_bonds_are_bought_in(market):
    issue(market, coupon_percent="").price(100, COUPON)
    market.credit("B", 100_000)
    terms = {"isin": COUPON, "price": "", "quantity": 100, "rate": 0, "term_days": 1}
    market.send("repos", "R1", **RepoRow(market="netting", **terms))
    today = {"market": "other", "settlement_date": "2026-04-06", "free_of_payment": "yes"}
    market.at("12:00").trade("AWAY", "B-H", "C-H", 100, 100, COUPON, **today)
    buy_in = {"method": "buy_in", "broker_account": "X-CSD", "advance": 100_000}
    market.at("04-08 17:45").send("fail_decisions", participant="B", **buy_in)
    dates = {"record_date": "2026-04-08", "payment_date": "2026-04-09"}
    market.granted("redemptions", "P1", isin=COUPON, amount_per_unit=400, partial="yes", **dates)
    claim = market.at("04-09 09:00").obligation("R1/close/P1")
    assert (claim.payer, claim.payee, claim.amount_minor) == ("B", "A", 4_000_000)


def test_a_claim_that_is_overdue_goes_with_its_buyers_account(market):
    market.trade(
        "T1",
        "B-H",
        "A-O",
        100,
        10,
        market="other",
        settlement_date="2026-04-06",
        free_of_payment="yes",
    )
    dividend(market, "2026-04-06", "2026-04-07")
    market.at("04-07 10:00").give("B-H", 100)
    move(market, "A-O", "C")
    market.credit("B", 200)
    assert (market.cash("A"), market.cash("C"), faults()) == (0, 200, [])


@pytest.mark.parametrize(
    ("seller", "buyer", "cash"), [("A-O", "A-H", (202, 0)), ("A-H", "A-O", (0, 202))]
)
def test_a_late_trade_between_own_accounts_keeps_its_income_when_one_moves(
    market, seller, buyer, cash
):
    market.give(seller, 100)
    market.trade("T1", seller, buyer, 101, 10, market="other", settlement_date="2026-04-06")
    dividend(market, "2026-04-06", "2026-04-08")
    market.at("04-07 10:00").give(seller, 1)
    move(market, "A-O", "C")
    market.credit("A", 2)
    market.at("04-08 09:00")
    assert (market.cash("A"), market.cash("C")) == cash
    assert faults() == []


def test_a_late_trade_is_cut_for_rounding_like_one_that_came_in_time(market):
    market.give("A-H", 5)
    market.give("B-H", 5)
    market.trade("IN", "B-H", "A-H", 5, 9)
    reorganise(market, 3, 2, cash_per_unit=6)
    market.at("04-07 10:00").trade("OUT", "A-H", "C-H", 10, 9, trade_date="2026-04-06")
    market.trade("NAKED", "A-H", "X-H", 2, 9, trade_date="2026-04-06")
    assert market.report("obligations", "obligation quantity amount") == [
        *("IN 7 45", "IN/S1 0 3", "NAKED 3 18", "OUT 14 90", "OUT/S1 0 6"),
    ]
    assert faults() == []


def test_a_late_trade_claims_no_dividend_on_the_fraction_that_it_has_lost(market):
    reorganise(market, 1, 10, cash_per_unit=80)
    dividend(market)
    market.at("04-08 18:30").trade("T1", "A-H", "B-H", 15, 8, trade_date="2026-04-06")
    assert market.obligation("T1/D1").amount_minor == 200


def test_a_claim_follows_its_buyers_account_through_two_moves(market):
    today = {"market": "other", "settlement_date": "2026-04-06", "free_of_payment": "yes"}
    market.trade("T1", "B-H", "A-O", 100, 10, **today)
    dividend(market, "2026-04-06", "2026-04-08")
    market.at("04-07 10:00").give("B-H", 100)
    move(market, "A-O", "C")
    move(market, "C-O", "X", "V2")
    assert market.obligation("T1/D1").payee == "X"


def test_a_coupon_that_is_drafted_again_follows_an_account_that_has_moved(market):
    issue(market, "2028-04-07").give("A-O", 10, COUPON)
    move(market.at("04-07 09:30"), "A-O", "C")
    market.do(f"{COUPON}-20260407", "cancel", reason="By mistake")
    market.at("04-08 09:30").do(f"{COUPON}-20260407~2", "approve")
    assert (market.cash("A"), market.cash("C"), faults()) == (6000, 600, [])


def test_a_coupon_that_is_drafted_again_leaves_a_compensated_buyer_its_gain(market):
    issue(market, "2028-04-09").credit("C", "105966.67")
    market.trade("T1", "B-H", "C-H", 100, 100, COUPON)
    market.at("04-09 17:45").price(100, COUPON)
    market.send("fail_decisions", participant="B", method="compensation")
    market.do(DRAFT, "cancel", reason="By mistake")
    assert market.at("18:00").obligation(f"T1/{DRAFT}~2").amount_minor == 3333


def test_a_buyer_owes_what_a_later_record_date_gives_it_unpaid_for(market):
    issue(market).credit("B", 110_000)
    terms = {"isin": COUPON, "amount_per_unit": 60, "payment_date": "2026-04-15"}
    market.granted("distributions", "D1", record_date="2026-04-07", **terms)
    market.trade("T1", "A-H", "B-H", 100, 100, COUPON)
    market.do("D1", "cancel", reason="Wrong record date")
    market.granted("distributions", "D2", record_date="2026-04-08", **terms)
    claim = market.at("04-08 18:00").obligation("T1/D2")
    assert (claim.payer, claim.payee, claim.amount_minor) == ("B", "A", 600_000)


def test_a_cancelled_rest_returns_no_dividend_on_the_fraction_that_it_had_lost(market):
    market.credit("A", 4)
    market.credit("B", 1000)
    reorganise(market, 1, 40)
    settling_in_part(market)
    market.at("04-09 17:10").give("A-H", 1)
    correct(market.at("17:45"), cancel="yes")
    assert market.obligation("T1/D1/return").amount_minor == 200


def test_what_arrives_after_a_record_date_that_had_no_close_earns_nothing(market):
    market.give("A-H", 100)
    dividend(market, "2026-04-07", "2026-04-08")
    market.send("calendar", date="2026-04-07", kind="closed")
    market.at("04-08 08:00").give("B-H", 50)
    assert (market.at("09:00").cash("A"), market.cash("B")) == (200, 0)


def test_a_repos_seller_cannot_be_terminated_before_its_income_is_paid(market):
    market.give("C-H", 10)
    market.price(10)
    market.credit("B", 100)
    terms = {"market": "direct", "isin": SHARE, "price": "", "coefficient": 0, "risk_level": 3}
    row = RepoRow(quantity=10, rate=0, term_days=1, seller_account="C-H", **terms)
    market.send("repos", "R1", **row)
    dividend(market, "2026-04-06", "2026-04-09")
    for party in "CB":
        market.at("04-07 10:00").do("R1", "ready", by=party)
    today = {"market": "other", "settlement_date": "2026-04-07", "free_of_payment": "yes"}
    market.trade("T1", "C-H", "A-H", 10, 1, **today)
    with refused("not_allowed", "passed on income"):
        market.send("participant_statuses", participant="C", status="terminated", reason="Leaves")


@pytest.mark.parametrize("matched_at", ["04-06 18:30", "04-08 10:00"])
def test_an_instruction_that_is_matched_after_its_record_date_has_a_claim(market, matched_at):
    market.give("A-H", 100)
    market.send("instructions", **InstructionRow(quantity=10))
    dividend(market, "2026-04-06", "2026-04-08")
    market.at(matched_at).send("instructions", **ReceiptRow(quantity=10))
    assert (market.at("04-08 10:30").cash("B"), faults()) == (20, [])


def test_a_trade_gets_the_claims_of_the_time_when_one_participant_had_both_sides(market):
    market.credit("A", 1000)
    market.trade("T1", "A-H", "B-H", 100, 10, market="other", settlement_date="2026-04-06")
    dividend(market, "2026-04-06", "2026-04-07")
    correct(market.at("04-07 10:00"), buyer_account="A-O")
    dates = {"record_date": "2026-04-07", "payment_date": "2026-04-08"}
    market.granted("distributions", "D2", isin=SHARE, amount_per_unit=3, **dates)
    correct(market.at("04-08 10:00"), buyer_account="C-H")
    assert (market.cash("B"), market.cash("C"), faults()) == (0, 500, [])


def test_what_a_buyer_owes_goes_with_its_sellers_account(market):
    issue(market).give("A-O", 100, COUPON)
    market.credit("B", 110_000)
    terms = {"isin": COUPON, "amount_per_unit": 60, "payment_date": "2026-04-15"}
    market.granted("distributions", "D1", record_date="2026-04-07", **terms)
    market.trade("T1", "A-O", "B-H", 100, 100, COUPON)
    market.do("D1", "cancel", reason="Wrong record date")
    market.granted("distributions", "D2", record_date="2026-04-08", **terms)
    move(market.at("04-09 10:00"), "A-O", "C")
    assert market.obligation("T1/D2").payee == "C"


def test_a_coupon_that_is_drafted_again_after_a_redemption_is_the_automatic_sellers(market):
    issue(market, "2028-04-08").price(100, COUPON)
    market.credit("B", 60_000)
    terms = {"market": "auto", "isin": COUPON, "price": "", "quantity": "", "amount": 50_000}
    market.send("repos", "R1", **RepoRow(**terms))
    dates = {"record_date": "2026-04-07", "payment_date": "2026-04-08"}
    market.granted("redemptions", isin=COUPON, amount_per_unit=1000, **dates)
    market.at("04-08 10:00").do(f"{COUPON}-20260408", "cancel", reason="By mistake")
    before = market.at("04-09 10:00").cash("A")
    market.do(f"{COUPON}-20260408~2", "approve")
    assert (market.cash("A") - before, faults()) == (6000, [])


@pytest.mark.parametrize(("held", "cash"), [(9, "523.33"), (1, "43.33")])
def test_a_moved_account_leaves_behind_only_the_sum_that_is_claimed(market, held, cash):
    issue(market, "2028-04-13").give("A-O", held, COUPON)
    dates = {"record_date": "2026-04-08", "payment_date": "2026-04-13"}
    market.granted("distributions", "D1", isin=COUPON, amount_per_unit=60, **dates)
    market.trade("T1", "A-O", "B-H", 10, 100, COUPON)
    market.credit("B", "10583.33")
    market.at("04-09 17:45").price(90, COUPON)
    market.send("fail_decisions", participant="A", method="compensation")
    move(market.at("04-10 10:00"), "A-O", "C")
    market.at("04-13 10:00")
    assert (market.cash("A"), str(market.cash("C")), faults()) == (6000, cash, [])
