"""Nobody is fined, and nobody loses a right, because the depository was down."""

import pytest

from core.calendar import Time
from core.models import Outage


@pytest.mark.parametrize(
    ("back_at", "deadline"),
    [
        ("04-10 16:02", "04-10 16:00"),
        ("04-10 16:10", "04-13 16:00"),
        ("04-13 16:00", "04-14 16:00"),
    ],
)
def test_a_deadline_runs_to_the_next_business_day_on_which_the_depository_is_up(
    market, back_at, deadline
):
    friday = market.at("04-10 15:50").now.date()
    market.down_until(back_at)
    assert market.act().calendar.deadline(friday, Time.CHALLENGES_BY) == market.moment(deadline)
    assert Outage.objects.count() == (deadline != "04-10 16:00")
