from datetime import date
from decimal import Decimal

import pytest
from django.db.models import Sum
from hypothesis import given, settings
from hypothesis import strategies as st

from core.actors import TIMETABLE
from core.acts import operation, rolled_back
from core.calendar import Calendar
from futures import clearing, listing, specification
from futures.arrears import unpaid
from futures.models import Margin, Series
from tests.market import refused

US = "US-6.26"


def trade(market, seller, buyer, quantity, price, series=US, kind="futures_trades", **more):
    return market.send(
        kind, series=series, quantity=quantity, price=price, seller=seller, buyer=buyer, **more
    )


def clear(market, day, price=None, series=US):
    """The close's clearing alone, without the rest of the timetable."""
    market.now = market.moment(f"{day} 17:40")
    if price:
        market.send("futures_prices", series=series, price=price)
    with operation(TIMETABLE, market.moment(f"{day} 18:00"), "close") as act:
        clearing.clear(act)
        clearing.settle_margin(act)


def arrears():
    return {party: owes_minor // 100 for party, owes_minor in unpaid().items()}


def test_us_3_24_expired_on_the_day_before_nauryz():
    assert specification.last_day(Calendar(), 2024, 3) == date(2024, 3, 20)


def test_four_quarterly_series_trade_and_the_quarterly_rouble_becomes_the_monthly_one(market):
    assert market.report("series", "series") == sorted(
        [
            f"{code}-{expiry}"
            for code in ("US", "RU")
            for expiry in ("6.26", "9.26", "12.26", "3.27")
        ]
        + ["RU-4.26", "RU-5.26"]
    )
    june = Series.objects.get(pk="RU-6.26")
    assert [listing.is_monthly(june, date(2026, 5, day)) for day in (4, 5)] == [False, True]


def test_a_trade_off_the_tick_or_outside_the_series_days_is_refused(market):
    for code, price, series in (
        ("invalid", "470.005", US),
        ("not_allowed", 470, "US-3.26"),
        ("not_allowed", 470, "US-6.27"),
        ("unknown", 470, "US-5.26"),
    ):
        with refused(code):
            trade(market, "A", "B", 1, price, series)


def test_a_direct_trade_is_confirmed_by_the_other_side_and_positions_offset(market):
    trade(market, "A", "B", 5, 470)
    proposal = trade(market, "B", "A", 3, 471, kind="futures_deals", by="A")
    lapsing = trade(market, "B", "A", 1, 471, kind="futures_deals", by="A")
    with refused("forbidden"):
        market.do(proposal.reference, "confirm", by="A")
    market.do(proposal.reference, "confirm", by="B")
    market.at("18:00")
    assert (clearing.positions(Series.objects.get(pk=US)), market.status(lapsing.reference)) == (
        {"A": -2, "B": 2},
        "lapsed",
    )


def test_a_series_with_no_price_waits_and_clearing_twice_changes_nothing(market):
    market.credit("A", 5000)
    trade(market, "A", "B", 1, 470)
    clear(market, "04-06")
    assert "no settlement price" in market.notices("CSD") and not Margin.objects.exists()
    clear(market, "04-07", 472)
    Series.objects.get(pk=US).prices.create(day=date(2026, 4, 7), price=473)
    clear(market, "04-07")
    assert market.report("margin", "date participant amount") == [
        "2026-04-07 A -2000",
        "2026-04-07 B 2000",
    ]


def test_receivers_share_what_is_collected_and_get_the_rest_after_a_later_cycle(market):
    market.credit("A", 900)
    trade(market, "A", "B", 1, 470)
    trade(market, "A", "C", 2, 470)
    market.send("futures_prices", series=US, price=471)
    market.at("18:00")
    assert (market.cash("B"), market.cash("C"), arrears()) == (
        300,
        600,
        {"A": 2100, "B": -700, "C": -1400},
    )
    market.at("04-07 10:00").credit("A", 2500)
    with refused("insufficient", "400.00"):
        market.send("withdrawals", participant="A", currency="KZT", amount=401)
    assert (market.at("11:30").cash("C"), market.cash("A"), arrears()) == (2000, 400, {})


def test_clauses_18_to_20_the_board_moves_days_and_replaces_prices_under_four_eyes(market):
    market.credit("A", 9000)
    trade(market, "A", "B", 1, 470)
    clear(market, "04-06", 475)
    market.now = market.moment("04-07 10:00")
    decision = {"series": US, "reason": "The fixing was wrong."}
    market.send(
        "futures_decisions",
        "BD",
        by=market.person("operator"),
        price=471,
        replaces_last="yes",
        **decision,
    )
    assert market.cash("B") == 5000
    market.do("BD", "countersign", by=market.person("supervisor"))
    assert market.cash("B") == 1000

    market.send("futures_prices", series=US, price=480)
    market.send(
        "futures_decisions",
        last_day="2026-04-07",
        execution_day="2026-04-08",
        price=472,
        **decision,
    )
    clear(market, "04-07")
    market.now = market.moment("04-08 10:00")
    with refused("not_allowed"):
        trade(market, "A", "B", 1, 470)
    assert (market.cash("B"), Series.objects.get(pk=US).expired) == (2000, False)
    clear(market, "04-08", 473)
    assert (market.cash("B"), Series.objects.get(pk=US).expired) == (3000, True)


def test_closing_a_date_moves_an_expiry_to_the_day_before(market):
    market.send("calendar", date="2026-06-18", kind="closed")
    assert Series.objects.get(pk=US).last_day == date(2026, 6, 17)


def test_contracts_are_data(market):
    market.send(
        "futures_contracts", code="EU", underlying="EUR/KZT", lot=100, tick="0.05", tick_value=5
    )
    market.credit("A", 100)
    trade(market, "A", "B", 1, "550.05", "EU-6.26")
    clear(market, "04-06", "551.05", "EU-6.26")
    assert market.cash("B") == 100


DAYS = ("06-15", "06-16", "06-17", "06-18")
TRADES = st.lists(
    st.tuples(
        st.sampled_from(DAYS),
        st.permutations("ABC"),
        st.integers(1, 50),
        st.decimals(460, 480, places=2),
    ),
    min_size=1,
    max_size=5,
)


@pytest.mark.slow
@settings(max_examples=15)
@given(TRADES, st.lists(st.decimals(460, 480, places=6), min_size=4, max_size=4))
def test_margins_sum_to_zero_each_day_and_to_the_price_difference_in_all(market, trades, prices):
    with rolled_back():
        for day, price in zip(DAYS, prices, strict=True):
            market.now = market.moment(f"{day} 10:00")
            for _day, (seller, buyer, _other), quantity, at in (
                one for one in trades if one[0] == day
            ):
                trade(market, seller, buyer, quantity, at)
            clear(market, day, price)
        assert {
            total for _day, total in Margin.objects.values_list("day").annotate(Sum("amount_minor"))
        } == {0}
        for party, total in Margin.objects.values_list("participant").annotate(Sum("amount_minor")):
            own = [
                ((buyer == party) - (seller == party), size, at)
                for _d, (seller, buyer, _o), size, at in trades
            ]
            exact = sum(sign * size * (prices[-1] - at) * 1000 for sign, size, at in own)
            # Half a tiyn for each contract on each day.
            assert abs(Decimal(total) / 100 - exact) <= Decimal("0.005") * len(DAYS) * sum(
                size for sign, size, _at in own if sign
            )
        assert Series.objects.get(pk=US).expired


def deal(market, seller, buyer, quantity, price):
    proposal = trade(market, seller, buyer, quantity, price, kind="futures_deals", by=seller)
    market.do(proposal.reference, "confirm", by=buyer)


def test_a_direct_trade_keeps_near_the_settlement_price(market):
    market.send("futures_prices", series=US, price=480)
    for price in ("239.99", "720.01"):
        with refused("not_allowed", "more than 50% away"):
            deal(market, "A", "B", 1, price)
    deal(market, "A", "B", 1, 720)


def test_direct_trades_build_a_bounded_position_which_can_always_shrink(market):
    market.set(max_futures_position=10)
    deal(market, "A", "B", 10, 480)
    with refused("not_allowed", "beyond 10 contracts"):
        deal(market, "C", "B", 1, 480)
    trade(market, "A", "B", 10, 480)
    deal(market, "B", "A", 1, 480)


def test_offsetting_direct_trades_cannot_outgrow_the_books(market):
    deal(market, "A", "B", 10**6, 10**5)
    with refused("invalid", "total is too large"):
        deal(market, "B", "A", 10**6, 10**5)
