"""Deadlines that an outage or staff have moved."""

from tests.market import BOND, refused
from tests.repo.conftest import close, repo


def test_a_cut_off_that_is_caught_up_after_the_close_counts_as_a_closed_day(desk):
    repo(desk, term_days=1)
    repo(desk, "AUTO", market="auto", amount=900_000, term_days=1)
    desk.at("04-07 16:00")
    repo(desk, "NEW", buyer_account="C-H")
    desk.do("NEW", "retry", by="A")
    desk.down_until("04-08 08:00")
    assert desk.report("repos", "reference status closing_date closing_amount") == [
        "AUTO open 2026-04-08 900720",
        "NEW terminated 2026-04-14 902520",
        "R1 open 2026-04-08 900360",
    ]
    close(desk.at("10:00"))
    assert (desk.status("R1"), desk.report("charges", "kind")) == ("closed", [])


def test_a_call_a_payment_and_a_demand_each_get_another_day_after_an_outage(desk):
    repo(desk, term_days=30)
    desk.at("04-07 10:00").price(940, BOND)
    desk.down_until("13:00").do("R1", "call", by="B")
    row = desk.down_until("17:10").row("R1")
    assert (row.waiting_on, row.due_at) == (["A"], desk.moment("04-08 17:00"))
    assert desk.at("04-08 17:00").request("R1").defaulter == "seller"
    desk.at("04-09 12:00").down_until("13:00")
    desk.at("04-10 12:29").do("R1", "demand", by="B")
    assert desk.report("repos", "closing_date") == ["2026-04-10"]


def test_notices_state_the_times_that_staff_have_moved(desk):
    def move(step, time):
        desk.send("timetable_changes", date="2026-04-06", step=step, time=time, reason="Late")

    repo(desk)
    move("repo_calls_by", "13:10")
    desk.price(940, BOND)
    assert "54,000.00 until 2026-04-06 13:10" in desk.notices("B")
    desk.do("R1", "call", by="B")
    move("repo_payments_by", "16:20")
    assert "The deadline is now 2026-04-06 16:20" in desk.notices("A")


def test_nobody_is_fined_for_a_cut_off_in_an_outage_that_ends_before_the_close(desk):
    repo(desk, term_days=1)
    desk.credit("A", 360)
    desk.at("04-07 09:30").do("R1", "ready", by="A")
    desk.down_until("17:45")
    assert desk.report("repos", "status closing_date") == ["open 2026-04-08"]
    assert desk.report("charges", "kind") == []


def test_a_demand_stands_when_its_day_is_lost(desk):
    repo(desk)
    desk.price(940, BOND)
    desk.do("R1", "call", by="B")
    desk.at("04-07 10:00").do("R1", "demand", by="B")
    with refused("not_allowed"):
        desk.do("R1", "demand", by="B")
    assert desk.down_until("04-08 10:00").request("R1").ready_sides == ["buyer"]
    # 900,000 × 19.6% × 2 ÷ 365
    assert desk.at("17:30").report("charges", "participant amount") == ["A 966.58"]
