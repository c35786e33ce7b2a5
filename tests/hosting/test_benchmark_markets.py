"""The benchmarks' generators make markets that Qoima accepts."""

import csv

import pytest

from benchmarks import cycle_check, markets
from benchmarks.generators import offering
from core.parsing import parse_datetime
from replay.runner import Replay

pytestmark = pytest.mark.slow


def replay(folder, until, reports):
    run = Replay(folder, parse_datetime(until), pytest.fail)
    run.write_reports(reports, run.run())
    assert (reports / "refusals.csv").read_text().splitlines()[1:] == []


def statuses(report):
    with report.open() as file:
        return {row["status"] for row in csv.DictReader(file)}


@pytest.mark.parametrize(
    ("day", "expected"), [("funded", {"settled"}), ("stressed", {"settled", "pending"})]
)
def test_a_trading_day_passes_the_outside_check(db, tmp_path, day, expected):
    with markets.market(200, day) as folder:
        replay(folder, markets.AFTER_MAIN_CYCLE, tmp_path)
        assert statuses(tmp_path / "obligations.csv") == expected
        assert "the books add up" in cycle_check.verdict(folder, tmp_path)
        with (tmp_path / "cash.csv").open("a") as cash:
            cash.write("P0,KZT,0.01,0\n")
        with pytest.raises(SystemExit, match="not what the settled trades give"):
            cycle_check.verdict(folder, tmp_path)


def test_busy_days_have_fails_that_are_compensated(db, tmp_path):
    with markets.busy_day(200, seed=1, days=2) as (folder, closes_at):
        replay(folder, closes_at, tmp_path)
    assert "compensated" in statuses(tmp_path / "fails.csv")
    assert statuses(tmp_path / "repos.csv") == {"closed"}


def test_an_offering_settles_and_pays_its_dividend(db, tmp_path):
    with markets.offering(40) as folder:
        replay(folder, offering.ENDS_AT, tmp_path)
    assert statuses(tmp_path / "obligations.csv") == {"settled"}
    assert "D1,distributions,completed" in (tmp_path / "requests.csv").read_text()
