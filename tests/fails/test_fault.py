import pytest

from tests.market import BOND, refused


def fails(market):
    return market.report("fails", "obligation participant cause status")


def test_fault_is_traced_to_the_root_and_only_the_root_pays(market):
    market.set(fail_fee_percent=1)
    market.credit("C", 1200)
    market.trade("T1", "A-H", "B-H", 100, 10)
    market.trade("T2", "B-H", "C-H", 100, 12)
    assert fails(market.at("04-08 17:30")) == ["T1 A securities open", "T2 B knock_on open"]
    assert fails(market.at("04-10 18:00")) == ["T1 A securities escalated", "T2 B knock_on open"]
    assert market.report("charges", "participant amount") == ["A 20"]
    assert "1 fail is overdue" in market.notices("CSD")


def test_nobody_is_excused_by_the_proceeds_of_a_sale_that_it_failed_to_deliver(market):
    market.give("C-H", 10, BOND)
    market.credit("B", 1000)
    market.trade("SALE", "A-H", "B-H", 100, 10)
    market.trade("PURCHASE", "C-H", "A-H", 10, 100, BOND)
    assert fails(market.at("04-08 11:30")) == ["PURCHASE A cash open", "SALE A securities open"]


def test_a_lost_receipt_excuses_only_what_was_traded_before_it_was_lost(market):
    market.credit("C", 5000)
    market.trade("T1", "A-H", "B-H", 100, 10)
    market.trade("BEFORE", "B-H", "C-H", 100, 12)
    market.at("04-10 10:00").trade("AFTER", "B-H", "C-H", 100, 12)
    assert fails(market.at("04-14 11:30"))[:2] == [
        "AFTER B securities open",
        "BEFORE B knock_on open",
    ]


def test_the_smallest_delivery_that_covers_the_shortfall_is_blamed_and_of_equals_the_newest(market):
    market.credit("B", 10_000)
    market.trade("IN", "X-H", "A-H", 170, "0.01")
    for reference, quantity in (("OLD", 50), ("LARGE", 100), ("NEW", 50)):
        market.trade(reference, "A-H", "B-H", quantity, 1)
    assert [fail for fail in fails(market.at("04-08 11:30")) if "securities" in fail] == [
        "IN X securities open",
        "NEW A securities open",
    ]


def test_the_injured_side_may_cancel_at_the_next_days_cut_off(market):
    market.credit("B", 20)
    for reference in ("T1", "T2"):
        market.trade(reference, "A-H", "B-H", 1, 10)
    with refused("forbidden", "5.1.10"):
        market.send("fail_cancellations", by="B", obligation="T1")
    with refused("forbidden"):
        market.at("04-08 12:00").send("fail_cancellations", by="A", obligation="T1")
    market.send("fail_cancellations", by="B", obligation="T1")
    assert market.at("04-09 17:29").obligation("T1").status == "pending"
    market.at("17:30").send("fail_cancellations", by="B", obligation="T2")
    assert fails(market) == ["T1 A securities cancelled", "T2 A securities cancelled"]


@pytest.mark.parametrize("covered", [True, False])
def test_when_both_were_at_fault_the_side_that_has_covered_is_the_injured_one(market, covered):
    market.trade("T1", "A-H", "B-H", 10, 10)
    market.at("04-09 17:45").price(20)
    assert fails(market) == ["T1 A securities escalated", "T1 B cash escalated"]
    if covered:
        market.at("04-10 09:30").credit("B", 100)
        market.send("fail_decisions", participant="A", method="compensation")
        assert market.cash("B") == 202
    else:
        with refused("not_allowed", "only be cancelled"):
            market.send("fail_decisions", participant="A", method="compensation")
        market.send("fail_decisions", participant="A", method="cancel")
    assert market.obligation("T1").status == "cancelled"


def test_nobody_is_excused_or_compensated_for_a_fail_between_its_own_accounts(market):
    market.credit("C", 800)
    market.trade("OWN", "A-H", "A-O", 100, 1)
    market.trade("ON", "A-O", "C-H", 100, 8)
    market.at("04-09 17:45").price(9)
    assert fails(market) == ["ON A securities escalated", "OWN A securities escalated"]
    market.send("fail_decisions", participant="A", method="compensation")
    assert fails(market) == ["ON A securities compensated", "OWN A securities cancelled"]
    assert (market.cash("A"), market.cash("C")) == (0, 909)


def test_a_later_sale_has_the_first_claim_on_what_the_seller_holds(market):
    market.give("B-H", 50)
    market.credit("B", 1000)
    market.credit("C", 1000)
    market.trade("T1", "A-H", "B-H", 100, 10)
    market.trade("T2", "B-H", "C-H", 100, 10)
    market.at("04-10 10:00").trade("T3", "B-H", "X-H", 50, 10)
    assert fails(market.at("04-14 11:30"))[1:] == ["T2 B knock_on open", "T3 X cash open"]


@pytest.mark.parametrize("asked_at", ["04-09 12:00", "04-09 17:40"])
def test_who_has_its_purchase_cancelled_answers_for_its_own_sale(market, asked_at):
    market.credit("B", 800)
    market.credit("C", 800)
    market.trade("T1", "A-H", "B-H", 100, 8)
    market.trade("T2", "B-H", "C-H", 100, 8)
    market.at(asked_at).send("fail_cancellations", by="B", obligation="T1")
    market.at("04-09 17:45").price(9)
    market.send("fail_decisions", participant="B", method="compensation", obligation="T2")
    assert market.cash("C") == 909
