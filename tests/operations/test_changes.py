"""Things change while business is open: the calendar, approvals, debts and standing."""

from datetime import date

import pytest

from billing.models import Invoice
from tests.market import DOLLAR, SHARE, refused

LOAN = {"isin": SHARE, "from_account": "A-H", "to_account": "B-H", "purpose": "settlement_fail"}
TENGE = {"participant": "A", "currency": "KZT"}


def dates(market):
    return market.report("obligations", "obligation settlement_date")


def declare(market, day, kind):
    market.send("calendar", date=f"2026-{day}", kind=kind)


def agree_on_currency(market):
    market.send("currency_eligibility", isin=DOLLAR, currency="KZT")
    terms = {"agent": "K", "isin": DOLLAR, "currency": "KZT", "valid_until": "2026-12-31"}
    market.send("currency_agreements", "CA", participant="B", rate=500, **terms)
    market.do("CA", "agree", by="K")
    market.do("CA", "approve")


def give_notice(market):
    market.give("A-H", 100)
    accounts = {"debtor_account": "A-H", "secured_account": "C-H"}
    market.granted("security_interests", "P1", isin=SHARE, quantity=100, **accounts)
    market.do("P1", "enforce", by="C", quantity=70)
    market.do("P1", "approve")


def offer(market, reference, side, quantity, custodian="K", obligation="T1"):
    terms = {"side": side, "custodian": custodian, "quantity": quantity}
    return market.send("give_ups", reference, obligation=obligation, **terms)


def test_running_periods_are_counted_again_when_a_day_closes_or_opens(market):
    agree_on_currency(market)
    give_notice(market)
    market.trade("T1", "A-H", "B-H", 10, 2, DOLLAR, buyer_currency="KZT")
    market.trade("T2", "A-H", "B-H", 1, 1, market="other")
    market.trade("T3", "A-H", "B-H", 1, 1, market="other", settlement_date="2026-04-08")
    offer(market, "G1", "buyer", 4)
    market.do("G1", "accept", by="K")
    offer(market, "G2", "seller", 1)
    counted = ("T1", "T1/G1", "T1/pay", "T2")
    for kind, later in (("closed", 1), ("settlement", 0)):
        declare(market, "04-07", kind)
        assert dates(market) == [
            *(f"{one} 2026-04-0{8 + later}" for one in counted),
            "T3 2026-04-08",
        ]
        assert market.request("P1").enforcement_date == date(2026, 4, 21 + later)
        assert market.row("G2").due_at == market.moment(f"04-0{7 + later} 15:30")


def test_a_replacement_and_an_invoice_follow_the_calendar(market):
    market.credit("B", 1000)
    market.give("C-H", 10)
    market.trade("T1", "A-H", "B-H", 10, 100)
    buy_in = {"method": "buy_in", "broker_account": "X-CSD", "advance": 1200}
    market.at("04-09 17:45").send("fail_decisions", participant="A", **buy_in)
    market.at("04-10 10:00").trade("F1", "C-H", "X-CSD", 10, 110)
    market.send("fills", obligation="T1", trade="F1")
    invoice = Invoice.objects.latest("pk")
    assert invoice.due_date == date(2026, 4, 21)
    declare(market, "04-11", "settlement")
    assert {f"{one} 2026-04-13" for one in ("F1", "T1/broker", "T1/replacement")} < {*dates(market)}
    assert Invoice.objects.get(pk=invoice.pk).due_date == date(2026, 4, 20)
    assert market.at("04-13 11:30").held("B-H") == 10


def test_a_discharge_holds_up_an_enforcement_and_ends_it_only_if_approved(market):
    give_notice(market)
    market.do("P1", "discharge", by="C", quantity=10)
    assert market.do("P1", "reject").status == "enforcing"
    assert market.request("P1").asked == 70
    market.do("P1", "discharge", by="C")
    assert market.at("04-21 09:00").held("C-H") == 0
    assert (market.do("P1", "approve").status, market.locked("A-H")) == ("discharged", 0)


@pytest.mark.parametrize("order", [("G1", "G2", "G3"), ("G2", "G1", "G3"), ("G3", "G1", "G2")])
def test_both_sides_give_up_in_any_order(market, order):
    market.trade("T1", "A-H", "B-H", 100, 1)
    offer(market, "G1", "seller", 80)
    offer(market, "G2", "buyer", 40)
    offer(market, "G3", "seller", 20)
    for reference in order:
        market.do(reference, "accept", by="K")
    parts = [row.split() for row in market.report("obligations", "seller buyer quantity amount")]
    assert {seller for seller, *_rest in parts} == {"K"}
    assert all(quantity == amount for *_parties, quantity, amount in parts)
    bought = [sum(int(part[2]) for part in parts if part[1] == buyer) for buyer in "BK"]
    assert bought == [60, 40]


def test_what_was_taken_up_is_not_given_up_again(market):
    market.load("participants", "participant,name,roles\nM,Both,member custodian")
    market.load("accounts", "account,participant,type\nM-S,M,settlement")
    market.trade("T1", "A-H", "B-H", 100, 1)
    offer(market, "G1", "seller", 40, "M")
    market.do("G1", "accept", by="M")
    with refused("not_allowed", "again"):
        offer(market, "G2", "seller", 40, obligation="T1/G1")


def test_a_loan_covers_only_a_lack_and_is_checked_until_it_executes(market):
    market.granted("approvals", participant="A", approval="lender")
    market.granted("approvals", participant="B", approval="borrower")
    market.granted("lending_agreements", "LA", borrower="B", lender="A", master="other")
    market.give("A-H", 100)
    market.give("B-H", 30)
    market.trade("T1", "B-H", "C-H", 100, 1)
    market.send("participant_statuses", participant="B", status="suspended", reason="Unpaid")
    with refused("not_allowed", "deliveries: 70"):
        market.send("loans", quantity=71, **LOAN)
    market.granted("loans", "L1", quantity=60, **LOAN)
    market.granted("loans", "L2", quantity=20, **LOAN)
    market.at("09:30").send("loans", "L3", quantity=10, **LOAN)
    assert (market.status("L1"), market.status("L2")) == ("on_loan", "rejected")
    market.do("LA", "revoke")
    with refused("not_allowed", "6.3.2"):
        market.do("L3", "approve")


def test_a_suspension_stops_what_is_new_and_has_not_yet_executed(market):
    market.give("A-H", 10)
    market.granted("transfers", "F1", isin=SHARE, quantity=1, from_account="A-H", to_account="B-H")
    market.send("approvals", "AP", participant="A", approval="lender")
    market.send("participant_statuses", participant="A", status="suspended", reason="Unpaid")
    assert (market.at("09:30").status("F1"), market.held("B-H")) == ("rejected", 0)
    with refused("not_allowed", "suspended"):
        market.do("AP", "approve")


def test_an_agreement_serves_no_trade_once_its_agent_is_suspended_or_gone(market):
    agree_on_currency(market)
    for status, cause in (("suspended", "K is suspended"), ("terminated", "no current agreement")):
        market.send("participant_statuses", participant="K", status=status, reason="Licence")
        with refused("not_allowed", cause):
            market.trade("T1", "A-H", "B-H", 1, 1, DOLLAR, buyer_currency="KZT")
    assert market.status("CA") == "revoked"


def test_a_withdrawal_leaves_the_need_of_the_day_on_which_it_is_paid(market):
    market.credit("A", 100)
    market.trade("T1", "B-H", "A-H", 1, 70)
    for reference, amount in (("W1", 20), ("W2", 50), ("W3", 30)):
        market.send("withdrawals", reference, amount=amount, **TENGE)
    market.at("04-07 14:00").do("W1", "approve")
    with refused("insufficient", "10.00"):
        market.do("W2", "approve")
    for reference in ("W2", "W3"):
        market.do(reference, "cancel", by="A")
    with refused("insufficient", "10.00"):
        market.send("withdrawals", amount=11, **TENGE)
    assert market.at("04-08 11:31").status("W1") == "completed"


def test_a_suspended_participant_withdraws_what_is_left(market):
    market.credit("A", 100)
    market.trade("T1", "B-H", "A-H", 1, 70)
    market.at("04-08 09:10").send("defaults", participant="A", reason="Insolvent")
    with refused("insufficient"):
        market.send("withdrawals", amount=31, **TENGE)
    market.granted("withdrawals", "W1", amount=30, **TENGE)
    assert market.at("11:31").status("W1") == "completed"


def test_an_approved_withdrawal_is_rejected_if_a_need_arises_before_it_is_paid(market):
    market.credit("A", 100)
    market.trade("T1", "B-H", "A-H", 1, 70)
    market.at("15:00").granted("withdrawals", "W1", amount=100, **TENGE)
    market.at("04-07 09:00").send(
        "obligation_corrections", obligation="T1", settlement_date="2026-04-07", reason="Typo"
    )
    assert (market.at("11:31").status("W1"), market.locked("A", "KZT")) == ("rejected", 0)


def test_a_gross_obligation_leaves_the_cash_of_an_overdue_repo_leg(market):
    market.give("A-H", 10, DOLLAR)
    market.give("C-H", 9, DOLLAR)
    market.credit("B", 100, "USD")
    terms = {"market": "aix", "term_days": 1, "quantity": 10, "price": 10, "rate": 0}
    market.send("repos", "R1", isin=DOLLAR, seller_account="A-H", buyer_account="B-H", **terms)
    market.granted("withdrawals", participant="A", currency="USD", amount=100)
    market.at("04-08 09:40").credit("A", 100, "USD")
    market.trade("T1", "C-H", "A-H", 9, 10, DOLLAR, market="other", settlement_date="2026-04-08")
    market.at("11:30")
    assert (market.obligation("R1/close").status, market.obligation("T1").status) == (
        "settled",
        "pending",
    )
