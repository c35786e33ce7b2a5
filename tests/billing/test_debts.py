from datetime import date

import pytest
from django.db import DatabaseError

from billing.models import Debt
from cash.withdrawals import withdrawable_minor
from core.actors import replay_actor
from core.acts import operation
from core.database import execute
from depository.models import Participant
from operations.audit.full_audit import faults
from settlement.obligations import obligations_ended
from tests.market import DOLLAR, refused


def owed():
    assert faults() == []
    return sorted(
        f"{one.debtor} {one.creditor} {one.kind} {one.amount_minor // 100}"
        for one in Debt.objects.all()
    )


def may_withdraw(market, participant):
    return withdrawable_minor(market.act(), participant, "KZT") // 100


def terminate(market, participant):
    market.send(
        "participant_statuses", participant=participant, status="terminated", reason="Asked"
    )


def pay(market, participant, amount):
    market.send("invoice_payments", participant=participant, currency="KZT", amount=amount)


@pytest.fixture
def unpaid_purchase(market):
    market.give("A-H", 100)
    market.trade("T1", "A-H", "B-H", 100, 10)
    return market.at("04-09 17:45")


def test_an_escalated_purchase_holds_back_cash_until_it_is_decided(unpaid_purchase):
    market = unpaid_purchase
    market.credit("B", 1200)
    assert (owed(), may_withdraw(market, "B")) == (["B A escalated_purchase 1000"], 200)
    market.send("fail_decisions", participant="B", method="cancel")
    assert (owed(), may_withdraw(market, "B")) == ([], 1200)


def test_a_charge_is_owed_by_tiers_and_only_the_depositorys_own_does_not_bar_leaving(market):
    market.set(event_cap=100, fail_fee_percent=1, spread_percent=0)
    market.credit("B", 1000)
    market.trade("T1", "A-H", "B-H", 100, 10)
    market.at("04-09 17:45").price(13)
    market.send("fail_decisions", participant="A", method="compensation")
    fees = ["A @INCOME fail_fee 10"] * 2
    assert owed() == [*fees, "A B compensation 200", "A CSD compensation 100"]
    assert {one.due_date for one in Debt.objects.filter(kind="compensation")} == {date(2026, 4, 20)}
    market.send("calendar", date="2026-04-20", kind="closed")
    assert {one.due_date for one in Debt.objects.filter(kind="compensation")} == {date(2026, 4, 21)}

    market.at("04-10 11:40").granted("withdrawals", participant="B", currency="KZT", amount=1100)
    with refused("not_allowed", "A owes B"):
        terminate(market, "B")
    pay(market, "A", 250)
    assert owed() == [*fees, "A CSD compensation 50"]
    with refused("not_allowed", "A owes CSD"):
        terminate(market, "A")
    pay(market, "A", 50)
    terminate(market, "A")
    assert owed() == fees


def test_an_advance_is_a_debt_until_its_invoice_takes_its_place(market):
    terms = {"participant": "B", "currency": "KZT", "settlement_date": "2026-04-08"}
    market.trade("T1", "A-H", "B-H", 80, 10)
    market.granted("facilitations", amount=800, **terms)
    market.send("trade_cancellations", obligation="T1")
    market.credit("B", 300)
    assert (owed(), may_withdraw(market, "B")) == (["B CSD fund_advance 500"], 300)
    market.send("calendar", date="2026-04-07", kind="closed")
    assert Debt.objects.get().due_date == date(2026, 4, 9)
    market.at("04-09 18:00")
    assert (owed(), may_withdraw(market, "B")) == (["B CSD facilitation 500"], 300)


def test_a_broker_owes_the_advance_for_a_buy_in_until_it_is_recalled(market):
    market.credit("B", 1000)
    market.trade("T1", "A-H", "B-H", 100, 10)
    market.at("04-09 17:45").price(9)
    market.send(
        "fail_decisions", participant="A", method="buy_in", broker_account="X-CSD", advance=1100
    )
    assert (owed(), may_withdraw(market, "X")) == (["X CSD buy_in_advance 1100"], 0)
    market.at("04-13 18:00").send(
        "fail_decisions", participant="A", method="compensation", obligation="T1"
    )
    assert owed() == []


def test_an_agent_cannot_withdraw_what_it_must_pay_over(market):
    Participant.objects.filter(pk="C").update(roles=["member", "agent"])
    market.send("currency_eligibility", isin=DOLLAR, currency="KZT")
    terms = {"agent": "C", "isin": DOLLAR, "currency": "KZT", "valid_until": "2026-12-31"}
    market.send("currency_agreements", "CA", participant="B", rate=500, **terms)
    market.do("CA", "agree", by="C")
    market.do("CA", "approve")
    market.give("B-H", 10, DOLLAR)
    market.trade("T1", "B-H", "A-H", 10, 2, DOLLAR, seller_currency="KZT")
    market.credit("A", 20, "USD")
    market.credit("C", 9000)
    assert owed() == []
    market.at("04-08 11:40")
    assert (owed(), may_withdraw(market, "C")) == (["C B agents_payment 10000"], 0)
    market.credit("C", 1500)
    assert (owed(), may_withdraw(market, "C")) == ([], 500)


def test_margin_is_owed_both_ways_until_it_is_collected(market):
    market.send("futures_trades", series="US-6.26", quantity=1, price=470, seller="A", buyer="B")
    market.at("17:40").send("futures_prices", series="US-6.26", price=471)
    market.at("18:00")
    assert owed() == ["@CLEARING B variation_margin 1000", "A @CLEARING variation_margin 1000"]
    market.at("04-07 09:10").credit("A", 1300)
    assert may_withdraw(market, "A") == 300
    assert market.at("11:40").cash("B") == 1000
    assert owed() == []


def test_a_debt_struck_out_by_hand_is_refused_or_named(real_market):
    real_market.trade("T1", "A-H", "B-H", 1, 8)
    real_market.granted(
        "facilitations", participant="B", currency="KZT", amount=8, settlement_date="2026-04-08"
    )
    with pytest.raises(DatabaseError, match="only in operations"):
        execute("DELETE FROM billing_debt")
    with operation(replay_actor(), real_market.now, "test"):
        Debt.objects.all().delete()
    [fault] = faults()
    assert fault.endswith("B owes CSD 800 of KZT, but the table of debts has 0.")


def test_each_party_sees_only_its_own_debts(unpaid_purchase, visit):
    for party, sees in (("A", True), ("B", True), ("C", False)):
        client = visit(unpaid_purchase.person("viewer", party))
        assert ("T1" in client.get("/portal/lists/debts/?format=csv").getvalue().decode()) == sees
    staff = visit(unpaid_purchase.person("operator"))
    assert "escalated purchase" in staff.get("/admin/participants/B/").text


def test_nothing_that_follows_a_plain_settlement_makes_a_query(market, django_assert_num_queries):
    market.give("A-H", 1)
    market.credit("B", 10)
    market.trade("T1", "A-H", "B-H", 1, 10)
    settled = market.at("04-08 11:40").obligation("T1")
    with operation(replay_actor(), market.now, "test") as act, django_assert_num_queries(0):
        obligations_ended(act, [settled])
