"""What is held for the fund serves its purpose alone, and what it earns goes where it belongs."""

import pytest

from core.actors import replay_actor
from core.acts import operation
from core.database import execute
from operations.audit import coverage
from operations.audit.full_audit import faults
from settlement import earmarks
from settlement.models import Earmark
from tests.billing.test_migration import migration, unguarded
from tests.corporate.test_bonds import COUPON, issue
from tests.fails.test_fault import fails
from tests.fails.test_orders import assert_ended, buy_in, fill  # noqa: F401
from tests.fails.test_remedies import decide, facilitate, pay
from tests.market import SHARE, refused


def dividend(market, record_date, payment_date, amount=1):
    dates = {"record_date": record_date, "payment_date": payment_date}
    market.granted("distributions", isin=SHARE, amount_per_unit=amount, **dates)


def split(market, record_date, new, old, **more):
    terms = {"record_date": record_date, "new_units": new, "old_units": old}
    market.granted("reorganisations", isin=SHARE, **terms, **more)


def same_day_fill(market, reference, quantity, price, order="T1"):
    today = {"market": "other", "settlement_date": market.now.date()}
    market.trade(reference, "K-F", "X-CSD", quantity, price, **today)
    market.send("fills", obligation=order, trade=reference)


def test_bought_in_shares_are_locked_and_their_dividend_lowers_the_loss(market, buy_in):  # noqa: F811
    dividend(market, "2026-04-10", "2026-04-15")
    market.credit("A", 100)
    same_day_fill(market, "F1", 60, 14)
    market.send("transfers", from_account="X-CSD", to_account="X-H", isin=SHARE, quantity=60)
    assert (market.locked("X-CSD"), market.held("X-H"), faults()) == (60, 0, [])
    same_day_fill(market.at("04-13 10:00"), "F2", 40, 14)
    assert market.at("04-15 12:10").report("charges", "kind amount") == ["market_loss 340"]
    assert (market.held("B-H"), market.cash("B")) == (100, 100)
    assert_ended(market, brokerage=0)


def test_a_close_outs_seller_passes_its_dividend_to_the_fund(market):
    market.give("A-H", 100)
    market.credit("C", 700)
    market.trade("T1", "A-H", "B-H", 100, 10)
    dividend(market, "2026-04-10", "2026-04-13")
    decide(market.at("04-09 17:45"), "close_out", "B", broker_account="X-CSD")
    fill(market.at("04-10 10:00"), "SALE", 100, 7, seller="X-CSD", buyer="C-H")
    assert market.at("04-14 12:10").report("charges", "kind amount") == ["market_loss 200"]
    assert market.cash("A") == 1000
    assert_ended(market, brokerage=0)


def test_a_filled_order_stays_filled_when_a_split_rounds_its_fills_down(market, buy_in):  # noqa: F811
    split(market, "2026-04-10", 3, 2, cash_per_unit=8)
    market.credit("A", 8)
    market.credit("K", 4)
    same_day_fill(market, "F1", 55, 12)
    fill(market, "F2", 45, 12)
    assert (market.at("04-14 12:10").held("B-H"), market.cash("B")) == (149, 8)
    assert market.report("charges", "kind amount") == ["market_loss 192"]
    assert_ended(market, brokerage=0)


def test_a_redemption_completes_an_order_that_is_half_filled(market):
    issue(market, "2026-04-13", coupon_percent="").credit("C", 98_000)
    market.trade("T1", "B-H", "C-H", 100, 98, COUPON)
    market.at("04-07 10:00").do(f"{COUPON}-20260413-R", "approve")
    decide(market.at("04-09 17:45"), "buy_in", "B", broker_account="X-CSD", advance=100_000)
    today = {"market": "other", "settlement_date": "2026-04-10"}
    market.at("04-10 10:00").trade("F1", "A-H", "X-CSD", 60, 99, COUPON, **today)
    market.send("fills", obligation="T1", trade="F1")
    assert market.at("04-13 11:30").cash("C") == 100_000
    assert market.report("charges", "participant amount") == ["B 1400"]
    assert_ended(market, brokerage=0)


def test_one_trade_fills_several_orders_oldest_first(market):
    market.give("K-F", 200)
    for reference, buyer in (("T1", "B"), ("T2", "C")):
        market.credit(buyer, 1000)
        market.trade(reference, "A-H", f"{buyer}-H", 100, 10)
    decide(market.at("04-09 17:45"), "buy_in", broker_account="X-CSD", advance=2400)
    fill(market.at("04-10 10:00"), "F1", 150, 12, brokerage=3)
    with refused("not_allowed", "already linked"):
        market.send("fills", obligation="T2", trade="F1")
    market.at("04-14 11:30")
    assert (market.held("B-H"), market.locked("X-CSD")) == (100, 50)
    same_day_fill(market, "F2", 50, 11, order="T2")
    assert market.at("04-15 11:30").report("charges", "reference kind amount") == [
        "T1 brokerage 2",
        "T1 market_loss 200",
        "T2 brokerage 1",
        "T2 market_loss 150",
    ]
    assert_ended(market, brokerage=3)


def test_a_fill_that_is_linked_late_leaves_the_buyer_a_day(market, buy_in):  # noqa: F811
    market.credit("X", 1200)
    market.trade("F1", "K-F", "X-CSD", 100, 12)
    market.at("04-14 17:10").send("fills", obligation="T1", trade="F1")
    assert str(market.obligation("T1/replacement").settlement_date) == "2026-04-15"
    assert market.locked("X-CSD") == 100


def test_a_sale_waits_for_its_replacement_and_whoever_it_leaves_unpaid_is_made_up(market):
    market.set(event_cap=1000, fail_fee_percent=1)
    market.give("A-H", 100)
    market.credit("C", 700)
    market.trade("T1", "A-H", "B-H", 100, 10)
    decide(market.at("04-09 17:45"), "close_out", "B", broker_account="X-CSD")
    market.at("04-10 10:00")
    market.send("transfers", from_account="A-H", to_account="A-O", isin=SHARE, quantity=100)
    fill(market, "S1", 60, 7, seller="X-CSD", buyer="C-H")
    assert "S1 X knock_on open" in fails(market.at("04-14 11:30"))
    today = {"market": "other", "settlement_date": "2026-04-14"}
    market.trade("S2", "X-CSD", "C-H", 40, 7, **today)
    market.send("fills", obligation="T1", trade="S2")
    market.at("04-16 17:45").price(30)
    decide(market, "compensation", "A")
    decide(market, "compensation", "X", obligation="S1")
    assert market.cash("C") == 700 + 1000
    pay(market, "A", 300)
    assert market.cash("C") == 700 + 1300
    pay(market, "A", 300)
    assert market.cash("C") == 700 + 60 * 233 / 10
    assert market.report("charges", "kind", "X") == []


def test_an_advance_pays_only_for_its_own_dates_net_obligations(market):
    market.give("A-H", 300)
    market.trade("T1", "A-H", "B-H", 100, 10)
    market.trade("OFF", "A-H", "B-H", 1, 1000, market="other")
    market.at("04-07 10:00").trade("NEXT", "A-H", "B-H", 100, 25)
    market.at("04-09 09:30").send(
        "facilitations",
        "NO",
        participant="B",
        currency="KZT",
        amount=1,
        settlement_date="2026-04-08",
    )
    assert market.do("NO", "cancel", by="B").status == "cancelled"
    facilitate(market, "FA", 2500)
    assert fails(market.at("11:30")) == ["NEXT B cash open", "T1 B cash rectified"]
    assert (market.held("B-H"), market.position("B", "KZT").locked) == (100, 150_000)
    market.credit("B", 2500)
    assert (market.status("FA"), market.held("B-H"), faults()) == ("repaid", 101, [])


@pytest.mark.slow
def test_what_a_release_left_unlocked_is_locked_before_the_next_cycle(market, buy_in):  # noqa: F811
    same_day_fill(market, "F1", 60, 14)
    market.trade("T2", "K-F", "C-H", 10, 10)
    terms = {"participant": "C", "currency": "KZT", "settlement_date": "2026-04-14"}
    market.granted("facilitations", amount=150, **terms)
    with operation(replay_actor(), market.now, "test") as act:
        for one in Earmark.objects.all():
            earmarks.set_locked(act, one, 0 if one.settlement_date else one.amount_minor)
    coverage.before_migrating(plan=["shared_fills_and_locks"])
    unguarded("""
        UPDATE fails_advance SET earmark_id = NULL;
        UPDATE settlement_earmark SET account = '', isin = '';
        UPDATE settlement_obligation SET seller_earmark_id = NULL, buyer_earmark_id = NULL
    """)
    execute(migration("fails", "shared_fills_and_locks").CARRY_OVER)
    coverage.after_migrating()
    market.at("04-13 09:10")
    assert (market.locked("X-CSD"), market.position("C", "KZT").locked) == (60, 10_000)
    same_day_fill(market, "F2", 40, 14)
    assert market.at("11:30").held("B-H") == 100 and faults() == []
