"""A market claim follows the date for which its trade was priced, and the trade's fate."""

from decimal import Decimal

import pytest

from operations.audit.full_audit import faults
from tests.corporate.test_bonds import COUPON, issue
from tests.market import SHARE, refused

DRAFT = f"{COUPON}-20260409"


def dividend(market, record_date="2026-04-08", payment_date="2026-04-09"):
    dates = {"record_date": record_date, "payment_date": payment_date}
    market.granted("distributions", "D1", isin=SHARE, amount_per_unit=2, **dates)


def late_bond_trade(market):
    """B is due on the record date to deliver bonds that it lacks. C has 5,966.67 of interest."""
    issue(market, "2028-04-09").credit("C", "105966.67")
    market.trade("T1", "B-H", "C-H", 100, 100, COUPON)
    market.at("04-07 10:00").do(DRAFT, "approve")
    return market


def test_a_trade_that_a_closed_day_moves_keeps_its_claim(market):
    market.trade("T1", "A-H", "B-H", 100, 10)
    dividend(market)
    market.send("calendar", date="2026-04-08", kind="closed")
    assert market.at("04-09 09:00").obligation("T1/D1").amount_minor == 20_000


def test_a_corrected_date_changes_the_interest_only_until_a_claim_has_arisen(market):
    late_bond_trade(market)
    moved = {"obligation": "T1", "reason": "Agreed"}
    market.send("obligation_corrections", settlement_date="2026-04-07", **moved)
    assert market.obligation("T1").amount_minor == 10_593_333
    market.at("04-08 18:00").send("obligation_corrections", settlement_date="2026-04-10", **moved)
    assert market.obligation("T1").amount_minor == 10_593_333


def test_the_claim_of_a_buyer_at_fault_waits_until_the_trade_settles(market):
    market.give("A-H", 100)
    market.trade("T1", "A-H", "B-H", 100, 10)
    dividend(market)
    assert (market.at("04-09 12:00").cash("A"), market.cash("B")) == (200, 0)
    market.credit("B", 1000)
    assert (market.at("12:30").cash("A"), market.cash("B"), faults()) == (1000, 200, [])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seller_has", "priced_at", "claim_kept"),
    [(6000, "04-09 17:00", "33.33"), (0, "04-09 17:00", "33.33"), (6000, "04-08 17:00", 0)],
)
def test_a_compensated_buyer_keeps_only_the_income_that_it_would_have_gained(
    market, seller_has, priced_at, claim_kept
):
    late_bond_trade(market)
    if seller_has:
        market.credit("B", seller_has)
    market.at(priced_at).price(100, COUPON)
    market.at("04-09 17:45").send("fail_decisions", participant="B", method="compensation")
    market.at("04-10 10:00").credit("B", 100)
    assert market.cash("C") == Decimal("105966.67") + 1000 + Decimal(claim_kept)
    assert faults() == []


@pytest.mark.slow
@pytest.mark.parametrize(("method", "payee"), [("buy_in", "B"), ("close_out", "CSD")])
def test_the_seller_owes_the_income_while_a_replacement_is_undelivered(market, method, payee):
    market.trade("T1", "A-H", "B-H", 100, 10)
    if method == "buy_in":
        market.credit("B", 1000)
        decision = {"participant": "A", "advance": 1000}
    else:
        market.give("A-H", 100)
        decision = {"participant": "B"}
    dividend(market, "2026-04-10", "2026-04-13")
    market.at("04-09 17:45").send(
        "fail_decisions", method=method, broker_account="X-CSD", **decision
    )
    claim = market.at("04-10 18:00").obligation("T1/D1")
    assert (claim.payer, claim.payee, claim.amount_minor) == ("A", payee, 20_000)


def test_income_that_must_be_passed_on_stays_behind_when_its_account_moves(market):
    market.give("A-O", 50)
    market.trade("T2", "A-O", "B-H", 20, 10, market="other", settlement_date="2026-04-06")
    dividend(market, "2026-04-06", "2026-04-08")
    market.at("04-07 10:00").credit("B", 200)
    move = {"participant": "A", "receiver": "C", "scope": "named", "accounts": "A-O"}
    market.send("account_moves", "V1", by="A", reason="The client asks", **move)
    market.do("V1", "agree", by="C")
    market.do("V1", "approve")
    assert market.at("04-08 09:00").report("cash", "participant balance") == [
        "A 200",
        "B 40",
        "C 60",
    ]
    assert faults() == []


@pytest.mark.parametrize("is_paid", [False, True])
@pytest.mark.parametrize(
    ("side", "cash"), [("buyer", ["190.68", "127.12"]), ("seller", ["317.80", "-127.12"])]
)
def test_a_partial_give_up_takes_its_share_of_a_claim(market, side, cash, is_paid):
    issue(market, "2028-04-09")
    market.send("participants", participant="N", name="Custodian N", roles="custodian")
    market.send("accounts", account="N-S", participant="N", type="settlement")
    for party in "ABN":
        market.credit(party, 1000)
    market.trade("T1", "A-H", "B-H", 100, 100, COUPON)
    days = {"record_date": "2026-04-06", "payment_date": "2026-04-07"}
    market.send("redemptions", "P1", isin=COUPON, amount_per_unit=3, partial="yes", **days)
    if is_paid:
        market.do("P1", "approve")
    market.at("04-07 10:00")
    whole = market.obligation("T1/P1").amount_minor
    market.send("give_ups", "G1", obligation="T1", side=side, custodian="N", quantity=40)
    market.do("G1", "accept", by="N")
    part = market.obligation("T1/G1/P1")
    assert (part.payer, part.payee) == (("A", "N") if side == "buyer" else ("N", "B"))
    if not is_paid:
        market.do("P1", "approve")
    market.at("12:00")
    assert whole == 31_780  # 300, with the interest that the repaid part has earned.
    assert [market.cash(party) - 1000 for party in "BN"] == [Decimal(size) for size in cash]
    assert faults() == []


def test_a_dividend_is_entered_once_whichever_way_its_payment_day_is_named(market):
    terms = {"isin": SHARE, "record_date": "2026-04-07", "amount_per_unit": 2}
    market.send("distributions", "D1", payment_date="2026-04-10", **terms)
    market.send("calendar", date="2026-04-10", kind="closed")
    for day in ("10", "11", "13"):
        with refused("not_allowed", "D1 has the same"):
            market.send("distributions", payment_date=f"2026-04-{day}", **terms)
    market.send("distributions", "D2", payment_date="2026-04-14", **terms)
    [warning] = market.request("D2").anomalies(market.act())
    assert "differs from D1 only" in str(warning)
