from datetime import date, timedelta
from decimal import Decimal

import pytest

from core.documents import Chart
from core.parsing import parse_datetime
from web.common.charts import plot


def drawn(times, **more):
    return plot(Chart("Settled", times, [("KZT", [*map(Decimal, range(len(times)))])], **more))


def moments(*texts):
    return [parse_datetime(f"2026-04-{text}") for text in texts]


def test_points_lie_where_their_times_are_and_the_line_jumps_there():
    chart = drawn(moments("15 09:00", "15 11:15", "15 11:30"))
    assert [point["x"] for point in chart["points"]] == [96, 546, 596]
    assert chart["lines"][0][1] == "M96.0 192H546.0V102H596.0V12"
    assert chart["labels"][:2] == [(96, "09:00"), (196, "09:30")]
    assert chart["points"][1]["said"] == "2026-04-15 11:15; KZT: 1"


def test_samples_are_joined_across_a_weekend():
    chart = drawn([date(2026, 4, day) for day in (9, 10, 13)], steps=False)
    assert chart["lines"][0][1] == "M96.0 192L221.0 102L596.0 12"


@pytest.mark.parametrize("seconds", [0, 20, 3600, 100_000, 3_000_000, 40_000_000, 400_000_000])
def test_any_span_has_a_few_labels_within_the_frame(seconds):
    start = parse_datetime("2026-04-15 09:07") + timedelta(seconds=5)
    labels = drawn([start, start + timedelta(seconds=seconds)])["labels"]
    assert 1 <= len(labels) <= 6
    assert all(96 <= x <= 596 for x, _text in labels)
