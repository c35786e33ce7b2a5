"""A part of a bond's principal is paid for once, and repaid once, whatever else happens."""

from decimal import Decimal

import pytest

from depository.models import Request
from operations.audit.full_audit import faults
from tests.corporate.test_bonds import COUPON, issue
from tests.corporate.test_changed_trades import move
from tests.corporate.test_late_splits import DIRECT
from tests.factories import AccountRow, InstructionRow, ReceiptRow, RepoRow
from tests.market import BOND, refused

pytestmark = pytest.mark.slow


def announce(market, record_day, payment_day, isin=COUPON, reference="P1"):
    dates = {"record_date": f"2026-{record_day}", "payment_date": f"2026-{payment_day}"}
    market.send("redemptions", reference, isin=isin, amount_per_unit=400, partial="yes", **dates)


def repay(market, *days, **more):
    announce(market, *days, **more)
    market.do("P1", "approve")


def overnight_repo(market, terms):
    issue(market, coupon_percent="").price(100, COUPON)
    market.credit("B", 100_000)
    row = RepoRow(quantity=100, rate=0, term_days=1, **terms | {"isin": COUPON, "price": ""})
    market.send("repos", "R1", **row)


def test_a_late_trade_that_was_made_before_the_announcement_keeps_its_price(market):
    repay(issue(market, coupon_percent="").at("04-07 10:00"), "04-07", "04-08")
    market.trade("T1", "A-H", "B-H", 10, 100, COUPON, trade_date="2026-04-06", amount=10_000)
    market.trade("T2", "A-H", "B-H", 10, 90, COUPON, trade_date="2026-04-06")
    assert market.at("18:00").report("obligations", "obligation amount") == [
        *("T1 10000", "T1/P1 4000", "T2 9000", "T2/P1 4000")
    ]


def test_a_late_trade_knew_of_a_repayment_that_is_only_entered_again(market):
    announce(issue(market, coupon_percent=""), "04-07", "04-09", reference="P0")
    market.at("04-07 10:00").do("P0", "cancel", reason="Wrong payment date")
    repay(market, "04-07", "04-08")
    market.trade("T1", "A-H", "B-H", 10, 100, COUPON, trade_date="2026-04-06")
    assert market.at("18:00").report("obligations", "obligation amount") == ["T1 6000"]


@pytest.mark.parametrize("matched_at", ["04-06 11:00", "04-07 10:00"])
def test_an_instruction_from_before_the_announcement_has_a_claim(market, matched_at):
    terms = {"isin": COUPON, "quantity": 10, "amount": 10_000, "settlement_date": "2026-04-08"}
    issue(market, coupon_percent="").send("instructions", **InstructionRow(**terms))
    repay(market.at("10:00"), "04-06", "04-07")
    market.at(matched_at).send("instructions", **ReceiptRow(**terms))
    assert (market.at("04-07 10:30").cash("B"), faults()) == (4000, [])


@pytest.mark.parametrize(
    ("failing", "paid_on", "priced_at", "compensation"),
    [
        ("A", "04-10", "04-08 17:40", "600"),
        ("A", "04-08", "04-08 17:40", "600"),
        ("B", "04-08", "04-07 17:00", "1000"),
    ],
)
def test_a_closing_leg_is_compensated_on_the_principal_of_its_quote(
    market, failing, paid_on, priced_at, compensation
):
    overnight_repo(market, {"market": "netting"})
    today = {"market": "other", "settlement_date": "2026-04-06"}
    market.at("12:00").give("C-H", 1)
    if failing == "A":
        market.trade("AWAY", "C-H", "A-H", 1, 100_000, **today)
    else:
        market.trade("AWAY", "B-H", "C-H", 100, 100, COUPON, free_of_payment="yes", **today)
    repay(market, "04-07", paid_on)
    market.at(priced_at).price(100, COUPON)
    market.at("04-08 17:45").send("fail_decisions", participant=failing, method="compensation")
    assert (market.report("fails", "compensation"), faults()) == ([compensation], [])


def test_a_seller_that_keeps_the_repayment_of_a_bond_with_no_nominal_is_not_paid_it_again(market):
    market.give("A-H", 10, BOND)
    market.trade("T1", "A-H", "B-H", 10, 1000, BOND)
    repay(market, "04-08", "04-09", isin=BOND)
    market.at("04-09 17:45").price(600, BOND)
    market.send("fail_decisions", participant="B", method="compensation")
    assert (market.cash("A"), faults()) == (4060, [])


def test_a_buyer_that_is_left_with_a_direct_repos_bonds_keeps_their_repayment(market):
    overnight_repo(market, DIRECT)
    repay(market, "04-06", "04-08")
    assert (market.at("04-08 09:00").status("R1"), market.cash("B")) == ("terminated", 40_000)
    assert not Request.objects.filter(reference="R1/P1").exists()


def test_a_redemption_of_the_whole_nominal_ends_a_repayment_that_is_overdue(market):
    announce(issue(market, "2026-04-08", coupon_percent=""), "04-06", "04-07")
    market.at("04-07 10:00").do(f"{COUPON}-20260408-R", "approve")
    assert (market.at("04-08 10:00").status("P1"), market.cash("A")) == ("lapsed", 100_000)


def priced_without_a_part(market):
    announce(issue(market, coupon_percent=""), "04-07", "04-10")
    market.credit("B", 10_000)
    market.trade("T1", "A-H", "B-H", 10, 90, COUPON)
    return market


@pytest.mark.parametrize("cancelled_at", ["04-07 10:00", "04-08 12:00", "04-09 10:00"])
def test_a_buyer_pays_for_a_repayment_that_is_cancelled(market, cancelled_at):
    priced_without_a_part(market).at(cancelled_at).do("P1", "cancel", reason="Not decided")
    assert (market.at("04-09 18:00").cash("A"), market.cash("B"), faults()) == (9000, 1000, [])


@pytest.mark.parametrize(
    ("amount", "record_day", "owed"),
    [
        (400, "07", []),
        (300, "07", ["T1/principal 900"]),
        (500, "07", ["T1/P2 5000", "T1/principal 3600"]),
        (400, "08", ["T1/principal 3600"]),
    ],
)
def test_a_buyer_pays_for_what_a_corrected_repayment_leaves_it(market, amount, record_day, owed):
    priced_without_a_part(market).at("04-07 10:00").do("P1", "cancel", reason="Wrong terms")
    dates = {"record_date": f"2026-04-{record_day}", "payment_date": "2026-04-10"}
    market.granted("redemptions", "P2", isin=COUPON, amount_per_unit=amount, partial="yes", **dates)
    assert market.at("04-08 18:00").report("obligations", "obligation amount") == ["T1 5400", *owed]


def test_a_late_trade_knew_of_a_repayment_that_has_been_cancelled_since(market):
    announce(issue(market, coupon_percent=""), "04-07", "04-10")
    market.at("04-07 10:00").do("P1", "cancel", reason="Not decided")
    market.credit("B", 10_000)
    market.trade("T1", "A-H", "B-H", 10, 100, COUPON, trade_date="2026-04-06", amount=6000)
    assert (market.at("04-09 09:00").cash("A"), faults()) == (10_000, [])


@pytest.mark.parametrize(
    ("paid_on", "entered", "part", "coupon"),
    [("09", None, 424, 36), ("12", None, 424.4, 36), ("09", 36, 424, 36)],
)
def test_a_repayment_takes_its_share_of_a_coupon_that_is_recorded_later(
    market, paid_on, entered, part, coupon
):
    repay(issue(market, "2028-04-09"), "04-06", f"04-{paid_on}")
    if entered:
        dates = {"record_date": "2026-04-08", "payment_date": "2026-04-09"}
        market.send("distributions", "D1", isin=COUPON, amount_per_unit=entered, **dates)
    market.at("04-08 18:00")
    names = "P1", "D1" if entered else f"{COUPON}-20260409~2"
    earned = [market.row(name).entitlements.get().amount_minor for name in names]
    assert earned == [round(part * 10_000), coupon * 10_000]


def enter_coupon(market, amount, record_day="08"):
    dates = {"record_date": f"2026-04-{record_day}", "payment_date": "2026-04-09"}
    market.granted("distributions", "D1", isin=COUPON, amount_per_unit=amount, **dates)


@pytest.mark.parametrize(("paid_on", "entered_at"), [("09", "04-06 10:00"), ("07", "04-08 10:00")])
def test_a_coupon_that_would_pay_a_repayments_interest_again_is_refused(
    market, paid_on, entered_at
):
    repay(issue(market, "2028-04-09"), "04-06", f"04-{paid_on}")
    with refused("not_allowed", "The coupon on the remaining principal is 36"):
        enter_coupon(market.at(entered_at), 60)


def test_a_repayment_is_refused_while_a_coupon_stands_on_the_whole_nominal(market):
    enter_coupon(issue(market, "2028-04-09"), 60)
    with refused("not_allowed", "enter it again for 36"):
        announce(market, "04-06", "04-09")


def test_a_buyer_without_the_repayment_gets_the_coupon_on_the_rest(market):
    enter_coupon(issue(market, "2028-04-09"), 36)
    repay(market, "04-06", "04-09")
    market.credit("B", 6358)
    market.trade("T1", "A-H", "B-H", 10, 100, COUPON)
    market.at("04-09 10:00")
    assert (market.cash("A"), market.cash("B"), faults()) == (6358 + 42_400 + 3240, 360, [])


@pytest.mark.parametrize(
    ("recorded", "coupon_recorded", "entered", "paid"),
    [
        ("06", "07", 36, "45986.66"),
        ("08", "08", 60, "45986.66"),
        ("07", "06", 60, "45986.66"),
        ("07", "06", "59.866666", "45986.66"),
    ],
)
def test_a_repayment_that_is_paid_just_before_a_coupon_earns_its_interest_once(
    market, recorded, coupon_recorded, entered, paid
):
    enter_coupon(issue(market, "2028-04-09"), entered, coupon_recorded)
    repay(market, f"04-{recorded}", "04-08")
    assert f"{market.at('04-09 10:00').cash('A'):.2f}" == paid


@pytest.mark.parametrize("cancelled_at", ["04-08 18:30", "04-09 10:00"])
def test_a_cancelled_repayment_gives_a_coupon_its_share_back(market, cancelled_at):
    announce(issue(market, "2028-04-09"), "04-06", "04-09")
    market.at("04-07 10:00").do(f"{COUPON}-20260409~2", "approve")
    market.at(cancelled_at).do("P1", "cancel", reason="Not decided")
    market.at("04-10 10:00")
    for draft in Request.objects.filter(kind="distributions", status="pending"):
        market.do(draft.reference, "approve")
    assert (market.at("04-13 10:00").cash("A"), faults()) == (6000, [])
    assert not Request.objects.filter(kind="distributions", is_open=True).exists()


@pytest.mark.parametrize("sold_on", ["04-02", "04-06"])
def test_a_buyer_ends_with_the_whole_coupon_when_its_repayment_is_cancelled(market, sold_on):
    enter_coupon(issue(market, "2028-04-09"), 36)
    announce(market, "04-06", "04-09")
    market.at("04-06 17:40").credit("B", 20_000)
    market.trade("T1", "A-H", "B-H", 10, 100, COUPON, trade_date=f"2026-{sold_on}")
    market.at("04-09 10:00").do("P1", "cancel", reason="Not decided")
    market.at("04-10 10:00").do(f"{COUPON}-20260409", "approve")
    price = {"04-02": 10_590, "04-06": Decimal("10596.67")}[sold_on]
    assert (market.at("12:00").cash("B"), faults()) == (20_000 - price + 600, [])


def test_the_last_coupon_gets_back_the_share_of_a_repayment_that_the_redemption_ends(market):
    announce(issue(market, "2026-04-09"), "04-06", "04-09")
    for name in ("~2", "-R"):
        market.at("04-07 10:00").do(f"{COUPON}-20260409{name}", "approve")
    market.at("04-10 10:00").do(f"{COUPON}-20260409~3", "approve")
    assert (market.cash("A"), faults()) == (106_000, [])


@pytest.mark.parametrize("is_cancelled", [False, True])
def test_a_buyer_cannot_be_terminated_while_it_may_have_to_pay_for_a_repayment(
    market, is_cancelled
):
    announce(issue(market, coupon_percent=""), "04-07", "04-10")
    market.credit("B", 6000)
    market.trade("T1", "A-H", "B-H", 10, 100, COUPON)
    if is_cancelled:
        market.do("P1", "cancel", reason="Not decided")
    market.at("04-08 12:00").granted(
        "transfers", "OUT", isin=COUPON, quantity=10, from_account="B-H", to_account="C-H", by="B"
    )
    assert market.held("B-H", COUPON) == 0
    leave = {"participant": "B", "status": "terminated", "reason": "Leaves"}
    with refused("not_allowed", "priced for a partial redemption"):
        market.send("participant_statuses", **leave)
    if not is_cancelled:
        market.do("P1", "approve")
        market.at("04-10 10:00").send("participant_statuses", **leave)


def test_a_repos_buyer_cannot_be_terminated_before_it_passes_a_repayment_on(market):
    overnight_repo(market, {"market": "netting"})
    other = {"market": "other", "free_of_payment": "yes"}
    market.at("12:00").trade(
        "OUT", "B-H", "C-H", 100, 1, COUPON, settlement_date="2026-04-06", **other
    )
    repay(market, "04-06", "04-09")
    today = {"market": "other", "settlement_date": "2026-04-07"}
    market.at("04-07 09:30").trade("BACK", "C-H", "B-H", 100, 1, COUPON, **today | other)
    market.at("12:00").give("C-H", 1)
    market.trade("SPENT", "C-H", "B-H", 1, 100_000, **today)
    market.trade("GIVEN", "B-H", "C-H", 1, 1, **today | other)
    with refused("not_allowed", "passed on income"):
        market.send("participant_statuses", participant="B", status="terminated", reason="Leaves")


def failing_without_a_part(market, seller):
    announce(issue(market, coupon_percent=""), "04-07", "04-10")
    market.trade("T1", seller, "B-H", 10, 100, COUPON)
    market.at("04-07 10:00").do("P1", "cancel", reason="Not decided")
    return market


def test_compensation_counts_a_repayment_that_is_cancelled(market):
    failing_without_a_part(market, "C-H").credit("B", 6000)
    market.at("04-09 17:45").price(110, COUPON)
    market.send("fail_decisions", participant="C", method="compensation")
    assert market.report("fails", "compensation") == ["1110"]


def compensate_without_a_part(market, failing, price):
    announce(issue(market, coupon_percent=""), "04-07", "04-13")
    if failing == "C":
        market.credit("B", 6000)
    market.trade("T1", "C-H" if failing == "C" else "A-H", "B-H", 10, 100, COUPON)
    market.at("04-09 17:45").price(price, COUPON)
    market.send("fail_decisions", participant=failing, method="compensation")
    return market.at("04-10 10:00")


@pytest.mark.parametrize(
    ("failing", "injured", "price", "cash"), [("C", "B", 110, 6000 + 1110), ("B", "A", 90, 1090)]
)
def test_a_compensation_is_made_up_when_a_repayment_is_cancelled(
    market, failing, injured, price, cash
):
    compensate_without_a_part(market, failing, price).credit(failing, 1000)
    market.do("P1", "cancel", reason="Not decided")
    assert (market.at("04-13 10:00").cash(injured), faults()) == (cash, [])


def test_a_compensation_is_made_up_once_for_each_cancelled_repayment(market):
    issue(market, coupon_percent="").credit("B", 2000)
    announce(market, "04-06", "04-13", reference="P0")
    announce(market, "04-07", "04-13")
    market.trade("T1", "C-H", "B-H", 10, 100, COUPON)
    market.at("04-09 17:45").price(110, COUPON)
    market.send("fail_decisions", participant="C", method="compensation")
    market.at("04-10 10:00").credit("C", 1000)
    for name in ("P0", "P1"):
        market.do(name, "cancel", reason="Not decided")
    assert (market.at("12:10").cash("B"), faults()) == (2000 + 1110, [])


def test_a_side_cannot_be_terminated_while_its_compensation_may_be_made_up(market):
    compensate_without_a_part(market, "C", 110)
    market.send("invoice_payments", participant="C", currency="KZT", amount=666)
    with refused("not_allowed", "priced for a partial redemption"):
        market.send("participant_statuses", participant="C", status="terminated", reason="Leaves")


def test_a_broker_passes_on_what_is_made_up_for_its_failed_fill(market):
    announce(issue(market, coupon_percent=""), "04-07", "04-30")
    market.credit("B", 6000)
    market.trade("T1", "C-H", "B-H", 10, 100, COUPON)
    buy_in = {"method": "buy_in", "broker_account": "X-CSD", "advance": 7000}
    market.at("04-09 17:45").send("fail_decisions", participant="C", **buy_in)
    market.at("04-10 10:00").trade("F1", "K-F", "X-CSD", 10, 100, COUPON)
    market.send("fills", obligation="T1", trade="F1")
    market.at("04-15 17:45").price(110, COUPON)
    market.send("fail_decisions", participant="K", method="compensation")
    market.send("fail_decisions", participant="C", method="cancel", obligation="T1")
    market.at("04-16 10:00").credit("K", 444)
    market.do("P1", "cancel", reason="Not decided")
    market.at("04-17 12:10")
    assert (market.cash("X"), market.cash("CSD"), faults()) == (0, 444, [])


def test_after_a_buy_in_the_failing_seller_owes_the_repayment_and_the_gain_stays_in_the_fund(
    market,
):
    issue(market, coupon_percent="").credit("B", 10_000)
    market.credit("C", 4000)
    market.trade("T1", "C-H", "B-H", 10, 100, COUPON)
    repay(market, "04-08", "04-09")
    buy_in = {"method": "buy_in", "broker_account": "X-CSD", "advance": 7000}
    market.at("04-09 17:45").send("fail_decisions", participant="C", **buy_in)
    market.at("04-10 10:00").trade("F1", "A-H", "X-CSD", 10, 100, COUPON)
    market.send("fills", obligation="T1", trade="F1")
    market.at("04-14 12:10")
    assert [market.cash(party) for party in ("B", "C", "CSD")] == [4000, 0, 4000]


def test_a_close_out_pays_for_a_repayment_that_is_cancelled_and_counts_it_in_the_loss(market):
    failing_without_a_part(market, "A-H").at("04-09 17:45").credit("K", 9000)
    market.send("fail_decisions", participant="B", method="close_out", broker_account="X-CSD")
    market.at("04-10 10:00").trade("SALE", "X-CSD", "K-F", 10, 90, COUPON)
    market.send("fills", obligation="T1", trade="SALE")
    assert (market.at("04-15 13:00").cash("A"), faults()) == (10_000, [])
    assert market.report("charges", "participant kind amount") == ["B market_loss 1000"]


def test_a_buyer_pays_for_a_repayment_that_a_redemption_ends(market):
    dates = {"record_date": "2026-04-07", "payment_date": "2026-04-08"}
    priced_without_a_part(market).granted("redemptions", isin=COUPON, amount_per_unit=1000, **dates)
    assert (market.at("04-09 09:00").cash("B"), faults()) == (11_000, [])


def test_a_coupon_that_is_drafted_again_still_pays_for_a_repayment_that_was_left_to_it(market):
    enter_coupon(issue(market, "2028-04-09"), 60, "06")
    repay(market, "04-07", "04-08")
    market.at("04-08 10:00").do("D1", "cancel", reason="Wrong record date")
    market.at("04-09 10:00").do(f"{COUPON}-20260409", "approve")
    assert (market.cash("A"), faults()) == (Decimal("45986.66"), [])


def test_a_direct_repos_buyer_passes_on_only_what_a_repayment_and_its_coupon_paid(market):
    issue(market, "2028-04-09").price(100, COUPON)
    market.credit("B", 200_000)
    terms = DIRECT | {"isin": COUPON, "quantity": 100, "rate": 0, "term_days": 14}
    market.send("repos", "R1", **RepoRow(**terms))
    enter_coupon(market, 60, "06")
    repay(market, "04-07", "04-08")
    market.at("04-09 10:00")
    assert (market.request("R1/D1").amount_minor, faults()) == (600_000, [])
    assert not Request.objects.filter(reference="R1/P1").exists()
    assert "39,986.66" in market.notices("B")


def test_interest_is_set_off_once_against_a_coupon_and_its_drafted_share(market):
    announce(issue(market, "2028-04-09"), "04-06", "04-09")
    market.credit("B", 20_000)
    market.trade("T1", "C-H", "B-H", 10, 100, COUPON)
    market.at("04-07 10:00").do(f"{COUPON}-20260409~2", "approve")
    market.at("04-09 10:00").do("P1", "cancel", reason="Not decided")
    market.at("17:45").price(90, COUPON)
    market.send("fail_decisions", participant="C", method="compensation")
    market.at("04-10 10:00").do(f"{COUPON}-20260409~3", "approve")
    claim = market.obligation(f"T1/{COUPON}-20260409~3")
    assert (claim.status, claim.amount_minor, faults()) == ("pending", 333, [])  # 600 − 596.67


@pytest.mark.parametrize(("term_days", "owed"), [(14, [2400]), (1, [40_000, 2400])])
def test_a_repayment_and_its_interest_pass_down_a_chain_of_direct_repos(market, term_days, owed):
    issue(market, "2028-04-09").price(100, COUPON)
    terms = DIRECT | {"isin": COUPON, "quantity": 100, "rate": 0}
    for party in "BC":
        market.credit(party, 200_000)
    market.send("repos", "R1", **RepoRow(term_days=term_days, **terms))
    market.send("repos", "R2", **RepoRow(seller_account="B-H", buyer_account="C-H", **terms))
    repay(market, "04-06", "04-09")
    if term_days == 1:
        market.at("04-07 10:00").give("B-H", 100, COUPON)
        for party in "AB":
            market.do("R1", "ready", by=party)
    market.at("04-09 12:00").do("R2/P1", "pay", by="C")
    debts = Request.objects.filter(reference__startswith="R1/P1").order_by("pk")
    assert [market.request(one.reference).amount_minor / 100 for one in debts] == owed
    assert faults() == []


def test_a_coupon_on_the_rest_is_made_up_if_the_repayment_is_cancelled_before_its_record_date(
    market,
):
    announce(issue(market, "2028-04-09"), "04-07", "04-09")
    enter_coupon(market, 36)
    market.at("10:00").do("P1", "cancel", reason="Not decided")
    market.at("04-10 10:00").do(f"{COUPON}-20260409", "approve")
    assert (market.cash("A"), faults()) == (6000, [])


def test_a_repayment_and_a_coupon_that_are_fixed_at_one_opening_pay_its_interest_once(market):
    repay(issue(market, "2028-04-09"), "04-07", "04-09")
    market.at("04-06 18:00").do(f"{COUPON}-20260409", "approve")
    for day in ("07", "08"):
        market.send("calendar", date=f"2026-04-{day}", kind="closed")
    market.at("04-09 10:00").do(f"{COUPON}-20260409~2", "approve")
    assert (market.cash("A"), faults()) == (46_000, [])


def test_a_seller_that_keeps_a_coupon_keeps_the_repayments_share_of_it(market):
    enter_coupon(issue(market, "2028-04-09"), 36, "07")
    market.trade("T1", "A-H", "B-H", 10, 100, COUPON)
    repay(market.at("10:00"), "04-06", "04-09")
    assert market.at("04-07 18:00").report("obligations", "obligation amount") == [
        *("T1 9996.67", "T1/P1 4000")
    ]


def test_a_repayment_shows_the_interest_that_a_coupon_entered_since_leaves_it(market):
    repay(issue(market, "2028-04-09"), "04-07", "04-09")
    enter_coupon(market, 60, "07")
    assert market.request("P1").record.per_unit == 400


def redeem(market, amount, reference="R1"):
    dates = {"record_date": "2026-04-08", "payment_date": "2026-04-09"}
    market.granted("redemptions", reference, isin=COUPON, amount_per_unit=amount, **dates)


def test_a_redemption_does_not_repay_a_repayment_again(market):
    repay(issue(market, coupon_percent=""), "04-06", "04-07")
    redeem(market, 1010)
    assert market.at("04-07 10:00").request("R1~2").amount_per_unit == 610
    market.do("R1~2", "cancel", reason="No premium")
    with refused("not_allowed", "The nominal is now 600"):
        redeem(market, 1000, "R2")


def test_a_redemption_of_the_rest_leaves_a_recorded_repayment_owed(market):
    repay(issue(market, coupon_percent=""), "04-06", "04-10")
    redeem(market, 600)
    assert (market.at("04-10 10:00").cash("A"), faults()) == (100_000, [])


def bought_in(market, record_day="04-07"):
    """C has failed to deliver 10 at 100 to B, and X is to buy them. The part is not yet paid."""
    announce(issue(market, coupon_percent=""), record_day, "04-30")
    market.credit("B", 10_000)
    market.trade("T1", "C-H", "B-H", 10, 100, COUPON)
    buy_in = {"method": "buy_in", "broker_account": "X-CSD", "advance": 7000}
    market.at("04-09 17:45").send("fail_decisions", participant="C", **buy_in)
    return market.at("04-10 10:00")


def fill(market, reference, seller, quantity, price):
    market.trade(reference, seller, "X-CSD", quantity, price, COUPON)
    market.send("fills", obligation="T1", trade=reference)


@pytest.mark.parametrize(("seller", "account"), [("K", "K-F"), ("X", "X-H")])
def test_an_ended_order_pays_its_fill_for_a_repayment_that_is_cancelled(market, seller, account):
    bought_in(market, "04-08").give(account, 10, COUPON)
    fill(market, "F1", account, 10, 110)
    market.at("04-15 10:00").do("P1", "cancel", reason="Not decided")
    assert (market.at("04-16 12:10").cash(seller), faults()) == (11_000, [])
    assert market.report("charges", "participant kind amount") == ["C market_loss 1000"]


def test_what_is_made_up_for_a_failed_fill_does_not_lower_the_loss(market):
    fill(bought_in(market), "F1", "K-F", 10, 100)
    market.at("04-15 17:45").price(110, COUPON)
    market.send("fail_decisions", participant="K", method="compensation")
    fill(market.at("04-16 10:00"), "F2", "A-H", 10, 110)
    market.credit("K", 444)
    market.do("P1", "cancel", reason="Not decided")
    assert (market.at("04-21 12:10").cash("X"), faults()) == (0, [])
    # B pays C 4,000 for the principal that their price left out.
    assert "C market_loss 5000" in market.report("charges", "participant kind amount")


def test_what_is_made_up_for_a_recall_stands_when_the_rest_is_recalled(market):
    recall = {"participant": "C", "method": "compensation", "obligation": "T1"}
    fill(bought_in(market), "F1", "A-H", 6, 100)
    market.price(110, COUPON)
    market.send("fail_decisions", **recall)
    market.credit("C", 1000)
    market.do("P1", "cancel", reason="Not decided")
    market.send("trade_cancellations", obligation="F1")
    market.send("fail_decisions", **recall)
    assert (market.at("12:10").cash("B"), faults()) == (10_000 + 1110, [])


def test_the_compensation_of_a_redeemed_trade_counts_a_repayment_that_the_redemption_ends(market):
    announce(issue(market, coupon_percent=""), "04-07", "04-10")
    market.trade("T1", "C-H", "B-H", 10, 90, COUPON)
    dates = {"record_date": "2026-04-07", "payment_date": "2026-04-08"}
    market.granted("redemptions", isin=COUPON, amount_per_unit=1000, **dates)
    market.at("04-09 17:45").send("fail_decisions", participant="C", method="compensation")
    assert (market.cash("B"), faults()) == (1000, [])


@pytest.mark.parametrize(
    ("paid_on", "is_cancelled", "cash"),
    [("04-09", False, 40_466), ("04-10", False, 40_466), ("04-13", True, 110)],
)
def test_a_compensated_seller_gets_its_price_above_par_for_a_repayment(
    market, paid_on, is_cancelled, cash
):
    issue(market, coupon_percent="").trade("T1", "A-H", "B-H", 10, 110, COUPON)
    repay(market, "04-08", paid_on)
    market.at("04-09 17:45").price(110, COUPON)
    market.send("fail_decisions", participant="B", method="compensation")
    if is_cancelled:
        market.do("P1", "cancel", reason="Not decided")
    market.at("04-10 10:00").credit("B", 400)
    assert (market.at("12:10").cash("A"), faults()) == (cash, [])


def test_what_a_coupon_leaves_out_counts_for_one_repayment_only(market):
    enter_coupon(issue(market, "2028-04-09"), "59.866666", "06")
    repay(market, "04-07", "04-08")
    dates = {"record_date": "2026-04-07", "payment_date": "2026-04-08"}
    market.granted("redemptions", isin=COUPON, amount_per_unit=300, partial="yes", **dates)
    # The coupon and the parts, less a day's interest on 700.
    assert market.at("04-09 10:00").cash("A") == Decimal("75976.66")


def buy_through_an_agent(market):
    market.send("currency_eligibility", isin=COUPON, currency="USD")
    terms = {"agent": "K", "isin": COUPON, "currency": "USD", "rate": "0.5"}
    market.send("currency_agreements", "M", participant="B", valid_until="2030-01-01", **terms)
    market.do("M", "agree", by="K")
    market.do("M", "approve")
    market.trade("T1", "A-H", "B-H", 10, 100, COUPON, buyer_currency="USD")


def test_a_buyer_with_an_agent_gets_the_last_coupon_that_its_compensation_pays_for(market):
    buy_through_an_agent(issue(market, "2026-04-09"))
    for name in ("", "-R"):
        market.at("04-07 10:00").do(f"{COUPON}-20260409{name}", "approve")
    market.at("04-09 17:45").send("fail_decisions", participant="B", method="compensation")
    market.at("04-10 12:10")
    assert (market.cash("A"), market.cash("B"), faults()) == (Decimal("105996.67"), 600, [])


@pytest.mark.parametrize(("moved", "cash"), [("A-O", [40_000, 0, 4000]), ("B-O", [44_000, 0, 0])])
def test_a_closed_repos_repayment_follows_its_sellers_account(market, moved, cash):
    market.take("accounts", [AccountRow(account="B-O", type="domestic_omnibus")])
    issue(market, coupon_percent="").price(100, COUPON)
    market.give("A-O", 10, COUPON)
    market.credit("B", 10_000)
    terms = {"market": "netting", "isin": COUPON, "price": "", "rate": 0, "term_days": 1}
    ends = {"seller_account": "A-O", "buyer_account": "B-O"}
    market.send("repos", "R1", **RepoRow(quantity=10, **terms, **ends))
    repay(market.at("12:00"), "04-06", "04-09")
    move(market.at("04-07 13:00"), moved, "C")
    market.at("04-09 09:10")
    assert [market.cash("A"), market.cash("B") - 10_000, market.cash("C")] == cash
    assert faults() == []


def test_a_broker_at_fault_makes_up_the_compensation_of_its_fill_itself(market):
    fill(bought_in(market), "F1", "A-H", 9, 150)
    market.at("04-15 17:45").price(100, COUPON)
    market.send("fail_decisions", participant="X", method="compensation")
    fill(market.at("04-16 10:00"), "F2", "A-H", 10, 100)
    market.credit("X", 1836)
    market.do("P1", "cancel", reason="Not decided")
    assert (market.at("04-21 12:10").cash("X"), faults()) == (0, [])
    assert "C market_loss 4000" in market.report("charges", "participant kind amount")


def test_nothing_is_made_up_between_two_orders(market):
    market.take("accounts", [AccountRow(account="B-CSD", type="nominee", nin="N0001")])
    announce(issue(market, coupon_percent=""), "04-07", "04-30")
    market.credit("B", 6000)
    market.trade("T1", "C-H", "B-H", 10, 100, COUPON)
    market.trade("T2", "A-H", "K-F", 10, 100, COUPON)
    market.at("04-09 17:45").price(100, COUPON)
    buy_in = {"method": "buy_in", "broker_account": "X-CSD", "advance": 7000}
    market.send("fail_decisions", participant="C", **buy_in)
    market.send("fail_decisions", participant="K", method="close_out", broker_account="B-CSD")
    market.send("transfers", from_account="A-H", to_account="A-O", isin=COUPON, quantity=100)
    fill(market.at("04-10 10:00"), "F1", "B-CSD", 10, 70)
    market.send("fills", obligation="T2", trade="F1")
    market.at("04-15 17:45").price(100, COUPON)
    market.send("fail_decisions", participant="A", method="compensation")
    market.send("fail_decisions", participant="B", method="compensation", obligation="F1")
    market.do("P1", "cancel", reason="Not decided")
    assert market.at("18:00").report("charges", "participant kind amount") == ["A compensation 60"]


def test_an_agent_at_fault_makes_up_the_compensation_itself(market):
    announce(issue(market, coupon_percent=""), "04-07", "04-13")
    buy_through_an_agent(market)
    market.credit("B", 3000, "USD")
    market.at("04-09 17:45").price(90, COUPON)
    market.send("fail_decisions", participant="K", method="compensation")
    market.at("04-10 10:00").credit("K", 436)
    market.do("P1", "cancel", reason="Not decided")
    assert (market.cash("A"), market.cash("K"), faults()) == (1090, 0, [])
