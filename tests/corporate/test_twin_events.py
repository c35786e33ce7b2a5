import pytest

from tests.market import SHARE, refused

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("kind", "terms"),
    [
        ("reorganisations", {"new_units": 2, "old_units": 1}),
        ("distributions", {"payment_date": "2026-04-14", "amount_per_unit": 1}),
    ],
)
def test_record_dates_that_share_a_close_are_one_date(market, kind, terms):
    market.send(kind, isin=SHARE, record_date="2026-04-11", **terms)
    for day in ("2026-04-10", "2026-04-12"):
        with refused("not_allowed"):
            market.send(kind, isin=SHARE, record_date=day, **terms)
    for day in ("2026-04-09", "2026-04-13"):
        market.send(kind, isin=SHARE, record_date=day, **terms)
