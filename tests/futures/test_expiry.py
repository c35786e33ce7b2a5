"""However its last day goes, a series is executed once, at the right price (clauses 14 to 20)."""

import pytest

from futures.clearing import positions
from futures.models import Series
from tests.futures.test_futures import US, deal, trade
from tests.market import Market, refused


@pytest.fixture
def june(db):
    """The day before the expiry is cleared at 471. B is long one contract, bought at 470."""
    market = Market("2026-06-17 17:35")
    market.credit("A", 100_000)
    trade(market, "A", "B", 1, 470)
    price(market, 471)
    return market.at("18:00")


def price(market, value):
    market.send("futures_prices", series=US, price=value)


def decide(market, **changes):
    market.send("futures_decisions", series=US, reason="No fixing.", **changes)


def outcome(market):
    return market.cash("B"), Series.objects.get(pk=US).expired


@pytest.mark.parametrize("moment", ["06-18 18:05", "06-19 10:00"])
def test_a_final_price_that_comes_late_is_applied_once_at_the_next_close(june, moment):
    price(june.at(moment), 475)
    assert outcome(june) == (1000, False)
    assert outcome(june.at("06-19 18:00")) == (5000, True)
    with refused("not_allowed"):
        price(june, 476)


def test_the_board_gives_the_final_price_after_the_close_and_prevails(june):
    decide(june.at("06-18 18:30"), price=474)
    for moment in ("18:40", "06-19 10:00"):
        with refused("not_allowed"):
            price(june.at(moment), 480)
    assert outcome(june.at("18:00")) == (4000, True)


def test_an_expiry_that_a_closed_day_moves_back_takes_the_earlier_price(june):
    june.at("06-18 08:00").send("calendar", date="2026-06-18", kind="closed")
    with refused("not_allowed", "has its final price"):
        price(june.at("06-19 10:00"), 480)
    assert outcome(june.at("18:00")) == (1000, True)
    assert june.report("margin", "date", "B") == ["2026-06-17"]


def test_the_board_moves_an_expiry_on_and_then_back_past_a_cleared_day(june):
    decide(june, last_day="2026-06-22")
    price(june.at("06-18 17:40"), 475)
    assert outcome(june.at("06-19 10:00")) == (5000, False)
    with refused("not_allowed", "Give the final price"):
        decide(june, last_day="2026-06-16")
    decide(june, last_day="2026-06-17")
    assert outcome(june.at("18:00")) == (1000, True)


@pytest.mark.parametrize("earlier", [None, 473])
def test_the_price_and_trades_that_an_outage_held_up_still_count(june, earlier):
    june.at("06-18 17:10")
    if earlier:
        price(june, earlier)
    june.down_until("06-19 08:00")
    trade(june, "A", "B", 1, 474)
    price(june, 475)
    assert outcome(june.at("18:00")) == (6000, True)


def test_a_suspended_participant_can_close_a_position_but_not_grow_or_reverse_it(market):
    trade(market, "A", "B", 10, 470)
    market.send("participant_statuses", participant="A", status="suspended", reason="Fees")
    with refused("not_allowed", "only reduce"):
        deal(market, "A", "C", 1, 470)
    deal(market, "C", "A", 1, 470)
    proposal = trade(market, "C", "A", 1, 470, kind="futures_deals", by="A")
    market.do(proposal.reference, "confirm", by="C")
    sides = [(1, "A,C"), (5, "C,A"), (4, "C,A"), (3, "C,A"), (1, "C,A")]
    rows = [f"V{n},{US},{size},470,{both}" for n, (size, both) in enumerate(sides)]
    market.load(
        "futures_trades", "\n".join(["reference,series,quantity,price,seller,buyer", *rows])
    )
    series = Series.objects.get(pk=US)
    booked = series.trades.filter(reference__startswith="V").values_list("reference", flat=True)
    assert (sorted(booked), positions(series)["A"]) == (["V1", "V3"], 0)
