from decimal import Decimal
from fractions import Fraction

import pytest
from django.db.models import Sum
from hypothesis import given, settings
from hypothesis import strategies as st

from core.acts import rolled_back
from fails import formulas, guarantee, recommendations
from fails.models import Fail, FundMovement
from tests.market import DOLLAR, Market, refused


@pytest.fixture
def escalated(market):
    """A has failed to deliver 100 at 10 to B, who had sold them on to C at 12."""
    market.credit("C", 1200)
    market.trade("T1", "A-H", "B-H", 100, 10)
    market.trade("T2", "B-H", "C-H", 100, 12)
    return market.at("04-09 17:45")


def decide(market, method, participant="A", reference=None, **more):
    return market.send("fail_decisions", reference, participant=participant, method=method, **more)


def pay(market, participant, amount, currency="KZT"):
    market.send("invoice_payments", participant=participant, currency=currency, amount=amount)


def available(market):
    return guarantee.available_minor(market.now.date()) / 100


@pytest.mark.parametrize(
    ("bid", "ask", "method", "price"),
    [(8, 11, "median", 11), (8, 11, "mid", "9.5"), (None, 11, "mid", 20)],
)
def test_the_fair_price_by_the_2026_and_the_2019_rule(bid, ask, method, price):
    assert formulas.fair_price(bid, Fraction(ask), Fraction(20), method) == Fraction(price)


def test_the_compensation_formulas():
    assert (
        formulas.compensation_minor(50_000, 8000, 9900, 1, "KZT", seller_failed=True)
        == 9_995_000_000
    )
    assert formulas.compensation_minor(100, 50, 40, 1, "KZT", seller_failed=False) == 104_000
    assert formulas.compensation_minor(100, 50, 40, 1, "KZT", seller_failed=True) == 0


def test_a_decision_needs_a_price_and_a_second_person_who_sees_the_same_figures(escalated):
    with refused("not_allowed", "no price"):
        decide(escalated, "compensation")
    escalated.price(20)
    first, second = escalated.person("operator"), escalated.person("operator")
    decide(escalated, "compensation", reference="E1", by=first)
    escalated.price(30)
    with refused("not_allowed", "figures have changed"):
        escalated.do("E1", "countersign", by=second)
    decide(escalated, "compensation", reference="E2", by=first)
    escalated.do("E2", "countersign", by=second)
    assert escalated.cash("B") == 2030


def test_the_recommendation(escalated):
    escalated.price(20)
    fails = list(Fail.objects.filter(participant="A"))
    assert recommendations.recommend(escalated.act(), fails).method == "buy_in"
    assert (
        recommendations.recommend(escalated.act(), fails, market_lacks=True).method
        == "compensation"
    )
    escalated.set(event_cap=1999)
    assert "4.2.3" in str(recommendations.recommend(escalated.act(), fails).reason)


def test_passing_it_on_uses_the_roots_price_and_waits_for_the_middle_to_be_paid(escalated):
    escalated.set(event_cap=1000)
    escalated.price(20)
    with refused("not_allowed", "original fail first"):
        decide(escalated, "compensation", "B", obligation="T2")
    decide(escalated, "compensation", adjustment=10)
    escalated.at("04-10 10:00").price(99)
    decide(escalated, "compensation", "B", obligation="T2")
    assert escalated.report("charges", "participant amount due_date") == [
        "A 1222 2026-04-20",
        "B 1022",
    ]
    pay(escalated.at("04-13 10:00"), "A", 222)
    assert escalated.report("charges", "participant paid due_date") == [
        "A 222 2026-04-20",
        "B 0 2026-04-22",
    ]


@pytest.mark.parametrize("settles", [True, False])
def test_an_invoice_that_was_passed_on_falls_due_once_nothing_is_awaited(escalated, settles):
    escalated.credit("X", 1400)
    escalated.at("04-10 10:00").trade("T3", "C-H", "X-H", 100, 14)
    escalated.at("04-14 11:30").price(20)
    decide(escalated, "compensation")
    decide(escalated, "compensation", "C", obligation="T3")
    assert "C" in escalated.report("charges", "participant due_date")
    if settles:
        escalated.give("B-H", 100)
    else:
        escalated.send("fail_cancellations", by="C", obligation="T2")
    assert "C 2026-04-23" in escalated.at("12:10").report("charges", "participant due_date")


def test_both_parties_are_told_the_working_and_the_adjustment(escalated):
    escalated.price(20)
    decide(escalated, "compensation", adjustment=10)
    for party in "AB":
        assert "for T1 is KZT 1,222.00: 100 × (22" in escalated.notices(party)
        assert "adjusted from 20" in escalated.notices(party)


def test_after_a_cancelled_root_its_knock_ons_can_only_be_cancelled(escalated):
    escalated.price(20)
    decide(escalated, "cancel")
    with refused("not_allowed", "can be cancelled, or compensated once"):
        decide(escalated, "compensation", "B", obligation="T2")
    decide(escalated, "cancel", "B", obligation="T2")
    assert escalated.report("fails", "status") == ["cancelled"] * 2


def test_a_buy_in_tops_up_the_broker_and_cures_the_chain(escalated):
    escalated.set(buy_in_charge=7)
    escalated.give("K-F", 100)
    with refused("not_allowed", "4.4.2"):
        decide(escalated, "buy_in", broker_account="B-H", advance=1100)
    decide(escalated, "buy_in", broker_account="X-CSD", advance=1100)
    with refused("insufficient"):
        escalated.send("withdrawals", participant="X", currency="KZT", amount=1)
    escalated.at("04-10 10:00").trade("FILL", "K-F", "X-CSD", 100, 13)
    escalated.send("fills", obligation="T1", trade="FILL", brokerage=5)
    escalated.at("04-14 11:30")
    assert escalated.report("cash", "participant balance") == ["B 200", "K 1300", "X 5"]
    assert escalated.report("charges", "kind amount") == [
        "brokerage 5",
        "buy_in_charge 7",
        "market_loss 300",
    ]
    pay(escalated, "A", 305)  # The fund is made whole before the depository's own charge.
    assert (escalated.cash("CSD"), escalated.held("C-H")) == (0, 100)


def test_an_unfilled_buy_in_is_flagged_and_recalled(escalated):
    decide(escalated, "buy_in", broker_account="X-CSD", advance=1100)
    assert "unfilled" not in escalated.at("04-13 17:00").notices("CSD")
    assert "unfilled" in escalated.at("18:00").notices("CSD")
    escalated.price(11)
    decide(escalated, "compensation", obligation="T1")
    assert (escalated.cash("X"), escalated.cash("B"), escalated.cash("CSD")) == (0, 111, -111)
    assert escalated.obligation("T1/replacement").status == "cancelled"


def test_a_fill_that_the_exchange_cancels_reopens_the_order(escalated):
    decide(escalated, "buy_in", broker_account="X-CSD", advance=1500)
    for reference, price in (("F1", 14), ("F2", 11)):
        escalated.at("04-10 10:00").trade(reference, "K-F", "X-CSD", 100, price)
        escalated.send("fills", obligation="T1", trade=reference)
        if reference == "F1":
            escalated.send("trade_cancellations", obligation="F1")
    assert escalated.report("charges", "kind amount") == ["market_loss 100"]


def test_a_close_out_pays_the_seller_and_invoices_the_buyer(market):
    market.give("A-H", 100)
    market.credit("C", 900)
    market.trade("T1", "A-H", "B-H", 100, 10)
    market.at("04-09 17:45").set(event_cap=999)
    with refused("insufficient"):
        decide(market, "close_out", "B", broker_account="X-CSD")
    market.set(event_cap=1000)
    decide(market, "close_out", "B", broker_account="X-CSD")
    market.at("04-10 10:00").trade("FILL", "X-CSD", "C-H", 100, 9)
    market.send("fills", obligation="T1", trade="FILL", brokerage=4)
    assert market.at("04-14 11:30").report("cash", "participant balance") == ["A 1000", "X 4"]
    assert market.report("charges", "participant kind amount") == [
        "B brokerage 4",
        "B market_loss 100",
    ]


def test_a_dollar_event_counts_at_its_own_days_rate_and_against_its_own_year(db):
    market = Market("2026-12-24 10:00")
    market.set(event_cap=100_000, annual_cap=100_000)
    market.send("rates", currency="USD", rate=300)
    market.credit("B", 1000, "USD")
    market.trade("T1", "A-H", "B-H", 100, 10, DOLLAR)
    market.at("12-29 17:45").price(20, DOLLAR)
    decide(market, "compensation")
    assert market.report("fails", "compensation paid_out") == ["1020 333.33"]
    market.send("rates", currency="USD", rate=600)
    assert available(market) == 1
    assert available(market.at("2027-01-05 10:00")) == 100_000


@pytest.fixture
def many(market):
    for number, (buyer, quantity) in enumerate((("B", 7), ("C", 11), ("X", 13))):
        market.credit(buyer, 1000)
        market.trade(f"A{number}", "A-H", f"{buyer}-H", quantity, 10)
        market.trade(f"K{number}", "K-F", f"{buyer}-H", quantity + 1, 10)
    return market.at("04-09 17:45")


@settings(max_examples=8)
@given(
    st.integers(0, 90_000),
    st.integers(0, 90_000),
    st.integers(1000, 4000),
    st.lists(st.integers(1, 30_000), max_size=3),
)
def test_payouts_stay_within_the_caps_and_the_funds_book_is_draws_less_recoveries(
    many, event, annual, price, payments
):
    with rolled_back():
        many.set(event_cap=Decimal(event) / 100, annual_cap=Decimal(annual) / 100)
        many.price(Decimal(price) / 100)
        decide(many, "compensation", "A", obligation="A0")
        decide(many, "compensation", "A")
        decide(many, "compensation", "K")
        owed, paid = (
            dict(Fail.objects.values_list("participant").annotate(Sum(column)))
            for column in ("compensation_minor", "paid_out_minor")
        )
        assert paid["A"] == min(owed["A"], event, annual)
        assert paid["K"] == min(owed["K"], event, annual - paid["A"])
        received = 0
        for payment in payments:
            if received + payment <= owed["A"]:
                pay(many, "A", Decimal(payment) / 100)
                received += payment
        drawn = FundMovement.objects.aggregate(net=Sum("amount_minor"))["net"] or 0
        assert drawn == -many.position("CSD", "KZT").balance
        assert drawn == sum(paid.values()) - max(0, received - (owed["A"] - paid["A"]))
        assert sum(many.cash(party) for party in "BCX") * 100 == 300_000 + drawn + received


def test_facilitation_needs_evidence_and_what_is_not_repaid_is_invoiced(market):
    market.set(event_cap=800)
    market.trade("T1", "A-H", "B-H", 100, 10)
    market.at("04-08 09:30")
    market.send(
        "facilitations",
        "FA",
        participant="B",
        currency="KZT",
        amount=1000,
        settlement_date="2026-04-08",
    )
    with refused("not_allowed", "Evidence"):
        market.do("FA", "approve", by=market.person("operator"))
    with refused("insufficient"):
        market.do("FA", "approve", amount=801)
    market.do("FA", "approve")
    market.credit("B", 500)
    assert market.cash("B") == 1000
    assert market.at("04-10 17:59").report("charges", "kind") == []
    assert market.at("18:00").report("charges", "kind amount due_date") == [
        "facilitation 500 2026-04-21"
    ]
    pay(market, "B", 500)
    assert (market.status("FA"), market.cash("CSD")) == ("repaid", 0)


def test_the_order_of_decisions_favours_nobody(many):
    many.set(event_cap=31)
    many.price(20)
    for named in ("A2", "A0", "A1"):
        decide(many, "compensation", obligation=named)
    assert many.report("fails", "obligation paid_out")[:3] == ["A0 7", "A1 11", "A2 13"]


def facilitate(market, reference, amount, day="2026-04-08", currency="KZT"):
    terms = {"participant": "B", "currency": currency, "settlement_date": day}
    market.send("facilitations", reference, amount=amount, **terms)
    return market.do(reference, "approve")


def test_advances_need_a_shortfall_and_a_rate_and_share_one_cap_for_a_date(market):
    market.set(event_cap=600)
    market.trade("T1", "A-H", "B-H", 100, 10)
    market.trade("T2", "A-H", "B-H", 100, 10, DOLLAR)
    with refused("not_allowed", "not short"):
        facilitate(market, "LATER", 1, "2026-04-09")
    with refused("not_allowed", "not short"):
        facilitate(market, "TODAY", 1, "2026-04-06")
    with refused("not_allowed", "too far ahead"):
        facilitate(market, "FAR", 1, "2062-04-08")
    with refused("not_allowed", "no rate for USD"):
        facilitate(market, "DOLLARS", 1, currency="USD")
    facilitate(market, "FIRST", 600)
    with refused("insufficient"):
        facilitate(market.at("04-08 09:30"), "SECOND", 400)
    market.credit("B", 1001)
    with refused("not_allowed", "not short"):
        market.do("SECOND", "approve")


def test_money_that_comes_after_the_invoice_still_repays_the_advance(market):
    market.trade("T1", "A-H", "B-H", 100, 10)
    facilitate(market.at("04-08 09:30"), "FA", 1000)
    market.at("04-13 10:00").credit("B", 1000)
    assert (market.status("FA"), market.cash("CSD")) == ("repaid", 0)
    assert market.report("charges", "amount paid") == ["1000 1000"]


@pytest.mark.parametrize(("at", "fees"), [("09:30", []), ("12:10", ["fail_fee 10"])])
def test_an_advance_costs_its_charge_and_after_the_main_cycle_the_fail_fee_too(market, at, fees):
    market.set(fail_fee_percent=1, facilitation_charge=3)
    market.give("A-H", 100)
    market.trade("T1", "A-H", "B-H", 100, 10)
    facilitate(market.at(f"04-08 {at}"), "FA", 1000)
    assert "KZT 1,000.00 credited" in market.notices("B")
    assert market.at("12:30").report("charges", "kind amount") == ["facilitation_charge 3", *fees]
