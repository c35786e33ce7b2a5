"""A host's clock steps back, and the books do not."""

import pytest

from core import booking_time
from ledger.models import Entry
from operations.models import Heartbeat
from operations.monitoring import alarms
from tests.ledger.test_backdating import statement
from tests.market import SHARE


@pytest.mark.parametrize("reached", ["04-06 18:00", "04-07 00:30", "04-07 10:00"])
def test_a_closed_days_statement_is_never_rewritten(market, reached):
    market.credit("B", 100)
    issued = statement(market.at(reached), "04-06")
    market.now = market.moment("04-06 12:00")
    market.credit("B", 1)
    assert (market.cash("B"), statement(market, "04-06")) == (101, issued)


def test_no_entry_is_dated_before_the_last_one(market):
    market.at("10:20").credit("B", 1)
    market.now = market.moment("10:10")
    market.credit("B", 1)
    assert [one.at for one in Entry.objects.order_by("pk")] == [market.moment("10:20")] * 2


def test_a_deadline_that_has_passed_does_not_come_back(market):
    market.at("18:00").now = market.moment("17:40")
    tally = market.take("futures_prices", [{"series": "US-6.26", "price": 480}])
    assert [refusal.code for _row, refusal in tally.refused] == ["too_late"]


def test_no_trade_is_dated_into_a_day_that_has_ended(market):
    Heartbeat.objects.create(real_time=market.now, site_time=market.at("04-07 00:30").now)
    market.now = market.moment("04-06 23:40")
    terms = {"seller_account": "A-H", "buyer_account": "B-H", "quantity": 1, "price": 1}
    market.take("trades", [{"reference": "T1", "isin": SHARE, **terms}])
    assert market.obligation("T1").trade_date.day == 7


def test_staff_hear_of_a_clock_that_is_behind(market):
    market.at("10:20").credit("B", 1)
    for moment, is_behind in (("10:19", False), ("10:10", True)):
        market.now = market.moment(moment)
        alarms.check_infrastructure()
        assert alarms.is_raised(alarms.CLOCK) == is_behind


def test_the_statement_of_a_day_off_ends_at_the_close_before_it(market):
    saturday = market.at("04-11 12:00").now.date()
    market.at("04-12 12:00")
    on_sunday = booking_time.statement_period(saturday, saturday)
    market.at("04-13 18:01")
    assert booking_time.statement_period(saturday, saturday) == on_sunday
