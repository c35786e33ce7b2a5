from datetime import date, time, timedelta

import pytest

from core.calendar import Calendar
from core.clock import local
from ledger.models import Entry
from operations.models import Step
from operations.monitoring import health
from operations.timetable import scheduler
from settlement.models import Cycle
from tests.market import SHARE, refused


def test_the_secret_moments_fall_inside_their_windows_and_are_drawn_once(db, settings):
    settings.SCRATCH = False
    days = [
        date(2026, 6, 1) + timedelta(days=7 * week + day) for week in range(4) for day in range(5)
    ]
    for day in days:
        scheduler.plan_day(Calendar(), day)
    before = list(Step.objects.values_list("due_at", flat=True))
    scheduler.plan_day(Calendar(), days[0])
    assert list(Step.objects.values_list("due_at", flat=True)) == before
    for name, start, end in (
        ("main_cycle", time(11), time(11, 30)),
        ("repo_cycle", time(11, 31), time(12)),
    ):
        moments = {local(step.due_at).time() for step in Step.objects.filter(name=name)}
        assert len(moments) > 10 and all(start < moment < end for moment in moments)


def test_missed_steps_are_caught_up_in_order_and_nobody_pays_for_the_outage(market):
    market.set(fail_fee_percent=1)
    market.trade("T1", "A-H", "B-H", 10, 100)
    market.at("04-08 10:55")
    market.now = market.moment("12:10")
    assert scheduler.run_due(lambda: market.now) == 5
    assert scheduler.run_due(lambda: market.now) == 0
    late = Step.objects.filter(late=True)
    assert [step.name for step in late] == [
        "funding",
        "main_cycle",
        "withdrawals_from",
        "repo_cycle",
        "late_1200",
    ]
    assert market.notices("CSD").count("fell behind") == 1
    assert market.report("charges", "kind") == []


def test_nobody_is_at_fault_for_a_cycle_run_outside_its_day(market):
    market.trade("T1", "A-H", "B-H", 10, 100)
    market.at("04-08 08:00")
    scheduler.run_due(lambda: market.moment("04-10 08:00"))
    assert Cycle.objects.filter(kind="main", due=1).count() == 2
    assert (market.report("fails", "cause"), market.obligation("T1").status) == ([], "pending")


def test_a_cycle_that_cannot_post_is_undone_reported_once_and_holds_up_the_rest(
    market, monkeypatch
):
    with monkeypatch.context() as patch:
        patch.setattr("settlement.cycles._tell_parties", lambda *_: 1 / 0)
        for _attempt in range(2):
            with pytest.raises(ZeroDivisionError):
                market.at("12:00")
        assert not Cycle.objects.exists() and health.overdue_steps()
    market.at("12:00")
    assert market.notices("CSD").count("failed") == 1
    assert health.overdue_steps() == 0


def test_closing_a_date_moves_what_was_due_on_it(market):
    market.trade("T1", "A-H", "B-H", 1, 1)
    market.send(
        "transfers",
        "F1",
        isin=SHARE,
        quantity=1,
        from_account="A-H",
        to_account="A-O",
        due_date="2026-04-08",
    )
    market.at("04-08 08:00").send("calendar", date="2026-04-08", kind="closed")
    assert (
        market.obligation("T1").settlement_date == market.request("F1").due_date == date(2026, 4, 9)
    )
    market.at("04-09 08:00")
    assert [step.name for step in Step.objects.filter(day="2026-04-08")] == ["technology_from"]


def test_a_time_can_be_moved_by_notice(market):
    market.give("A-H", 1)
    market.trade("T1", "A-H", "B-H", 1, 1)
    change = {"date": "2026-04-08", "reason": "The bank is late."}
    market.at("04-08 16:00")
    with refused("not_allowed", "close"):
        market.send("timetable_changes", step="cut_off", time="18:15", **change)
    with refused("too_late"):
        market.send("timetable_changes", step="funding", time="16:30", **change)
    market.send("timetable_changes", step="cut_off", time="17:50", **change)
    market.at("17:40").credit("B", 1)
    assert market.at("17:50").obligation("T1").status == "settled"
    assert "17:50 instead of 17:30" in market.notices("K")


def test_the_close_gives_everyone_the_journals_hash(market):
    market.credit("A", 1)
    assert Entry.objects.get().hash in market.at("18:00").notices("K")
