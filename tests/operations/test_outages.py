"""Nobody is fined, and nobody loses a right, because the depository was down."""

from datetime import date, timedelta
from unittest.mock import patch

import pytest

from billing import charges
from billing.invoices import last_day_to_query
from billing.models import Invoice
from core.actors import TIMETABLE
from core.acts import operation
from core.calendar import Calendar, Time
from core.messages import msg
from core.models import Outage
from core.money import KZT, Money
from core.parsing import parse_datetime
from operations import tasks
from operations.models import Step
from operations.monitoring import health
from operations.timetable import scheduler, uptime
from tests.market import SHARE, refused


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


def test_a_new_site_that_starts_in_the_afternoon_was_never_down(db):
    assert scheduler.run_due(lambda: parse_datetime("2026-04-06 15:00"))
    assert not Outage.objects.exists()


def test_give_ups_and_challenges_can_be_sent_and_answered_on_the_next_day(market):
    market.trade("T1", "A-H", "B-H", 100, 1)
    offer = {"obligation": "T1", "side": "seller", "custodian": "K", "quantity": 10}
    challenge = {"participant": "A", "trade_date": "2026-04-06", "grounds": "Not ours."}
    market.send("give_ups", "G1", **offer)
    market.at("04-07 15:00").down_until("16:30")
    assert market.row("G1").due_at == market.moment("04-08 15:30")
    assert "It now runs to 2026-04-08 15:30" in market.notices("K")
    assert "down from 2026-04-07 15:30 to 2026-04-07 16:30" in market.notices("B")

    market.at("04-08 15:29").send("give_ups", "G2", **offer)
    assert market.do("G1", "accept", by="K").status == "completed"
    assert market.at("15:59").send("challenges", **challenge).status == "pending"
    assert market.status("G2") == "lapsed"
    with refused("too_late", "2026-04-08 16:00"):
        market.at("16:00").send("challenges", **challenge)


def test_what_ends_with_its_day_has_one_more(market):
    market.trade("T1", "A-H", "B-H", 1, 1)
    market.trade("T2", "A-H", "B-H", 1, 1)
    transfer = {"isin": SHARE, "quantity": 1, "from_account": "A-H"}
    market.send("transfers", "OWN", to_account="A-O", **transfer)
    market.granted("transfers", "OTHER", to_account="B-H", **transfer)
    deal = {"series": "US-6.26", "quantity": 1, "price": 470, "seller": "A", "buyer": "B"}
    market.send("futures_deals", "D1", **deal)
    market.at("17:10").down_until("04-07 08:00")

    market.send("transfers", "HELD_UP", to_account="A-O", due_date="2026-04-06", **transfer)
    market.at("10:00").give("A-H", 2)
    market.send("trade_cancellations", obligation="T1")
    market.do("D1", "confirm", by="B")
    assert market.obligation("T1").status == "cancelled"
    assert (market.held("A-O"), market.held("B-H"), market.status("HELD_UP")) == (1, 1, "pending")
    with refused("too_late", "2026-04-07"):
        market.at("04-08 08:00").send("trade_cancellations", obligation="T2")
    assert market.status("HELD_UP") == "lapsed"


def test_a_fail_can_be_cured_or_facilitated_until_the_next_cut_off(market):
    market.give("A-H", 3)
    for reference, buyer in (("T1", "B-H"), ("T2", "C-H"), ("T3", "X-H")):
        market.trade(reference, "A-H", buyer, 1, 100)
    market.at("04-09 10:00").send("fail_cancellations", "FC", by="A", obligation="T3")
    market.at("17:10").down_until("17:50")
    assert {market.obligation(one).status for one in ("T1", "T2", "T3")} == {"pending"}

    advance = {"participant": "B", "currency": "KZT", "amount": 100}
    market.at("04-10 17:10").granted("facilitations", settlement_date="2026-04-08", **advance)
    market.at("17:30")
    statuses = [market.obligation(one).status for one in ("T1", "T2", "T3")]
    assert statuses == ["settled", "escalated", "cancelled"]


def test_no_fail_fee_for_a_day_whose_funding_deadline_was_lost(market):
    market.set(fail_fee_percent=1)
    market.trade("T1", "A-H", "B-H", 10, 100)
    market.at("04-08 10:00")
    scheduler.record_outage(market.now, market.moment("11:00"))
    assert market.at("12:00").report("fails", "cause") == ["cash", "securities"]
    assert market.report("charges", "kind") == []


def test_an_advance_and_an_invoice_fall_due_a_day_later(market):
    market.set(late_interest_percent=365)
    market.trade("T1", "A-H", "B-H", 1, 100)
    advance = {"participant": "B", "currency": "KZT", "amount": 100}
    market.granted("facilitations", "F1", settlement_date="2026-04-08", **advance)
    with operation(TIMETABLE, market.now, "close") as act:
        fee = charges.build_charge(act, "C", "fail_fee", "T0", Money(100_00, KZT), msg(""))
        charges.create_invoices(act, charges.save_charges([fee]), 2)
    market.at("04-08 17:10").down_until("04-09 08:00")
    assert market.request("F1").record.due_date == date(2026, 4, 9)
    assert market.report("charges", "kind due_date") == ["fail_fee 2026-04-09"]
    assert market.at("04-09 18:00").report("charges", "kind") == ["facilitation", "fail_fee"]
    assert "late_interest 1" in market.at("04-10 18:00").report("charges", "kind amount", "C")


def test_an_invoice_can_be_queried_a_day_longer():
    invoice = Invoice(issued_on=date(2026, 8, 31))
    calendar = Calendar(
        outages=[(parse_datetime("2026-10-12 20:00"), parse_datetime("2026-10-13 08:00"))]
    )
    assert last_day_to_query(invoice, Calendar()) == date(2026, 10, 12)
    assert last_day_to_query(invoice, calendar) == date(2026, 10, 13)


@pytest.mark.parametrize("ticks_go_on", [False, True])
def test_steps_that_waited_behind_a_long_one_show_no_outage(market, ticks_go_on):
    market.at("16:59")
    real = scheduler.run_cycle

    def for_a_quarter_of_an_hour(act, plan):
        for _minute in range(15):
            market.now += timedelta(minutes=1)
            if ticks_go_on:
                uptime.record_tick(market.now)
        real(act, plan)

    market.now = market.moment("17:00")
    with patch.object(scheduler, "run_cycle", for_a_quarter_of_an_hour):
        tasks.tick()
    assert Step.objects.get(name="repo_orders_by").done_at == market.moment("17:15")
    assert not Outage.objects.exists()


@pytest.mark.parametrize(
    ("minutes_between_ticks", "has_standby", "is_outage"),
    [(1, True, False), (10, True, True), (1, False, True)],
)
def test_a_late_step_shows_an_outage_only_if_nothing_could_be_done_meanwhile(
    market, minutes_between_ticks, has_standby, is_outage
):
    uptime.record_tick(market.at("15:59").now)
    with patch("core.standby.is_blocking_commits", return_value=not has_standby):
        for _tick in range(10 // minutes_between_ticks):
            market.now += timedelta(minutes=minutes_between_ticks)
            uptime.record_tick(market.now)
    tasks.tick()
    assert Outage.objects.exists() == is_outage


def test_the_site_is_not_ready_while_one_write_holds_up_all_others(market, client, monkeypatch):
    assert client.get("/health/ready").json()["writes"]
    monkeypatch.setattr(health, "WRITE_WITHIN", timedelta(microseconds=1))
    assert not client.get("/health/ready").json()["writes"]  # The test's own transaction has it.


@pytest.mark.parametrize(("last_tick", "status"), [("15:00", "pending"), ("15:29", "lapsed")])
def test_a_long_outage_counts_however_soon_after_a_deadline_it_ends(market, last_tick, status):
    market.trade("T1", "A-H", "B-H", 100, 1)
    offer = {"obligation": "T1", "side": "seller", "custodian": "K", "quantity": 10}
    market.at(f"04-07 {last_tick}").send("give_ups", "G1", **offer)
    uptime.record_tick(market.now)
    market.now = market.moment("15:31")
    tasks.tick()
    assert market.status("G1") == status
