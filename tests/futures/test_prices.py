"""Only a price that a close uses is taken, or shown as the settlement price."""

from datetime import date

import pytest

from futures import prices
from futures.models import Series
from tests.futures.test_futures import US, trade
from tests.market import refused
from tests.web.desk import words


@pytest.fixture
def cleared(market):
    market.credit("A", 100_000)
    trade(market, "A", "B", 1, 470)
    market.send("futures_prices", series=US, price=471)
    return market.at("18:05")


def test_a_price_with_no_close_to_come_is_refused(cleared):
    for moment, code in (("18:05", "too_late"), ("04-11 12:00", "not_allowed")):
        for kind, more in (("futures_prices", {}), ("futures_decisions", {"reason": "Why"})):
            with refused(code, "never be used"):
                cleared.at(moment).send(kind, series=US, price=499, **more)


def test_the_exchange_cannot_replace_the_boards_price(market):
    market.send("futures_decisions", series=US, price=480, reason="No fixing.")
    with refused("not_allowed", "takes precedence"):
        market.send("futures_prices", series=US, price=499)


def test_an_unused_price_that_is_stored_already_is_not_shown(cleared, visit):
    Series.objects.get(pk=US).prices.create(day=date(2026, 4, 6), price=499)
    page = words(visit(cleared.person("auditor")).get("/admin/futures/"))
    assert ("471" in page, "499" in page) == (True, False)
    for moment in ("04-07 17:40", "04-08 17:40"):
        cleared.at(moment).send("futures_prices", series=US, price=472)
    shown = prices.prices_by_day(cleared.act(), Series.objects.get(pk=US))
    assert [(day.day, price) for day, price in shown.items()] == [(6, 471), (7, 472), (8, 472)]
