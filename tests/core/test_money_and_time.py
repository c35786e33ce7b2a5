from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from core import money
from core.calendar import Calendar, Time
from core.fields import Amount, Date, DateTime, Price, Quantity, Text
from tests.market import refused


@pytest.mark.parametrize(
    ("amount", "minor"), [("0.005", 1), ("0.0049", 0), ("-0.005", -1), ("1025.25", 102525)]
)
def test_halves_round_away_from_zero(amount, minor):
    assert money.to_minor(Decimal(amount), "KZT") == minor


@given(st.integers(0, 10**12), st.decimals("0.000001", 10**9, places=6))
def test_a_trades_value_is_rounded_once(quantity, price):
    for currency in ("KZT", "JPY"):
        exact = quantity * Fraction(price)
        assert money.value_minor(quantity, price, currency) == money.to_minor(exact, currency)


@given(
    st.integers(0, 10**15), st.dictionaries(st.text(max_size=3), st.integers(1, 10**15), min_size=1)
)
def test_pro_rata_shares_add_up_and_are_within_a_tiyn(total, weights):
    shares = money.pro_rata(total, weights, "KZT")
    assert sum(shares.values()) == total
    assert all(0 <= shares[k] - total * w // sum(weights.values()) <= 1 for k, w in weights.items())


def test_pro_rata_ties_go_by_reference():
    assert money.pro_rata(2, {"c": 1, "a": 1, "b": 1}, "KZT") == {"a": 1, "b": 1, "c": 0}


def test_t_plus_two_skips_nauryz():
    assert Calendar().add_settlement_days(date(2026, 3, 19), 2) == date(2026, 3, 26)


def test_a_business_day_need_not_be_a_settlement_day():
    calendar = Calendar({date(2026, 4, 11): "business", date(2026, 4, 13): "closed"})
    assert calendar.add_business_days(date(2026, 4, 10), 1) == date(2026, 4, 11)
    assert calendar.add_settlement_days(date(2026, 4, 10), 1) == date(2026, 4, 14)


def test_astana_moved_its_clocks_in_2024():
    offsets = [
        Calendar().at(day, Time.OPEN).utcoffset() for day in (date(2024, 2, 28), date(2024, 3, 4))
    ]
    assert offsets == [timedelta(hours=6), timedelta(hours=5)]


@pytest.mark.parametrize(
    ("field", "text", "written"),
    [
        (Amount, "1 234,56", "1234.56"),
        (Amount, "1\xa0234\xa0567", "1234567.00"),
        (Amount, "1,234.5", "1234.50"),
        (Amount, "1.234.567,8", "1234567.80"),
        (Amount, "1,1105E+03", "1110.50"),
        (Text, "Broker\xa0A", "Broker A"),
        (Price, "20.505", "20.505"),
        (Price, "0,125", "0.125"),
        (Quantity, "100,00", "100"),
        (Date, "31.12.2026", "2026-12-31"),
        (Date, "46387", "2026-12-31"),
        (DateTime, "2026-04-08T06:00:00Z", "2026-04-08T11:00:00+05:00"),
        (DateTime, "8.4.2026 9:05", "2026-04-08T09:05:00+05:00"),
    ],
)
def test_values_are_read_as_people_write_them(field, text, written):
    assert field("").write(field("").clean(text)) == written


@pytest.mark.parametrize(
    ("field", "text", "cause"),
    [
        (Amount, "1,234", "two ways"),
        (Quantity, "1.000", "two ways"),
        (Date, "01/02/2026", "two ways"),
        (Quantity, "-5", "negative"),
        (Quantity, "0", "above zero"),
        (Quantity, "2.5", "whole"),
        (Quantity, "9" * 20, "limit"),
        (Amount, "0.001", "decimals"),
        (Amount, "NaN", "not a number"),
        (Amount, "1e5", "may have been rounded"),
        (Amount, "1.23457E+11", "may have been rounded"),
        (Date, "30.02.2026", "not a date"),
        (Price, "1\0", "control character"),
    ],
)
def test_bad_values_are_refused_with_the_cause(field, text, cause):
    with refused("invalid", cause):
        field("").clean(text)
