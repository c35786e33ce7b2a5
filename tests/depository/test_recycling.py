"""However much waits, one operation does a bounded share of it, and the order is kept."""

from contextlib import nullcontext
from datetime import timedelta
from random import Random
from unittest.mock import patch

import pytest

from core import unit_of_work
from core.acts import rolled_back
from core.refusals import Busy
from depository import quotas
from depository.models import QueueTicket, TransferOrder
from depository.recycling import backlog, item_types, queue, queue_index, rounds, work_limit
from ledger.models import Entry
from operations.timetable import scheduler
from tests.market import SHARE, refused


@pytest.fixture(autouse=True)
def small_shares(monkeypatch):
    monkeypatch.setattr(work_limit, "MAX_TRIES", 10)
    monkeypatch.setattr(queue_index, "WINDOW", 8)
    monkeypatch.setattr(queue_index, "COST_OF_READING", 1)


def transfer(reference, source, target, quantity=1, **more):
    ends = {"from_account": source, "to_account": target}
    return {"reference": reference, "isin": SHARE, "quantity": quantity, **ends, **more}


def back_and_forth(market, count, **more):
    ends = (("A-H", "A-O"), ("A-O", "A-H"))
    rows = [transfer(f"P{n}", *ends[n % 2], **more) for n in range(count)]
    assert market.take("transfers", rows, by="A").taken == count
    return [row["reference"] for row in rows]


def executed():
    entries = Entry.objects.filter(cause="transfer").order_by("pk")
    return list(entries.values_list("reference", flat=True))


def test_a_credit_sets_off_only_so_many_and_the_next_tick_does_the_rest_in_order(market):
    references = back_and_forth(market, 60)
    market.give("A-H", 1)
    assert 0 < len(executed()) <= work_limit.MAX_TRIES
    market.at("09:11")
    assert executed() == references
    assert (market.held("A-H"), backlog.exists(), QueueTicket.objects.count()) == (1, False, 0)


def test_the_work_grows_in_step_with_the_queue(market):
    back_and_forth(market, 120)
    with work_limit.unlimited(), patch("heapq.heappush", wraps=rounds.heapq.heappush) as push:
        market.give("A-H", 1)
    assert len(executed()) == 120
    assert push.call_count <= 2 * 120


def test_a_newcomer_does_not_overtake_the_backlog_and_others_do_not_wait_for_it(market):
    references = back_and_forth(market, 40)
    market.give("A-H", 1)
    holder, other = ("A-H", "A-O") if market.held("A-H") else ("A-O", "A-H")
    market.send("transfers", by="A", **transfer("NEW", holder, other))
    market.send("transfers", by="X", **transfer("X1", "X-H", "X-CSD"))
    market.give("X-H", 1)
    assert (market.status("NEW"), market.status("X1")) == ("pending", "completed")
    market.at("09:11")
    assert [one for one in executed() if one != "X1"] == [*references, "NEW"]


def test_what_was_covered_before_a_deadline_does_not_lapse_at_it(market):
    references = back_and_forth(market, 40)
    market.at("22:59").give("A-H", 1)
    market.at("23:00")
    assert executed() == references


def test_a_step_waits_for_the_backlog_only_so_long(market):
    back_and_forth(market, 80)
    market.at("09:29").give("A-H", 1)
    market.now = market.moment("09:30")
    carry_on, executed_by_then = queue.continue_backlog, []

    def slowly(act, lane):
        market.now += scheduler.BACKLOG_WAIT * 0.6
        carry_on(act, lane)

    with (
        patch.object(queue, "continue_backlog", slowly),
        patch.object(scheduler, "refresh_queues", lambda act: executed_by_then.extend(executed())),
    ):
        scheduler.run_due(lambda: market.now)
    assert 0 < len(executed_by_then) < len(executed()) == 80


def test_many_that_fall_due_together_go_in_order_and_many_lapse_in_parts(market, monkeypatch):
    monkeypatch.setattr(scheduler, "ITEMS_PER_CHUNK", 7)
    references = back_and_forth(market, 30, due_date="2026-04-07")
    large = [transfer(f"L{n}", "A-H", "A-O", 5) for n in range(30)]
    market.take("transfers", large, by="A")
    market.give("A-H", 1)
    with patch.object(scheduler, "operation", wraps=scheduler.operation) as operations:
        market.at("23:00")
    assert [call.args[2] for call in operations.call_args_list].count("technology_from") == 5
    assert (TransferOrder.objects.filter(status="lapsed").count(), QueueTicket.objects.count()) == (
        30,
        0,
    )
    market.at("04-07 12:00")
    assert executed() == references
    assert Entry.objects.latest("pk").at < market.moment("09:30")


def test_an_item_that_fails_in_the_backlog_goes_to_the_exception_queue_alone(market):
    references = [f"P{n}" for n in range(30)]
    market.take("transfers", [transfer(one, "A-H", "A-O") for one in references], by="A")
    line = item_types.ITEM_TYPES["deliver"]

    def finish(act, done):
        if any(one.workflow.reference == "P18" for one in done):
            raise OverflowError

    with patch.dict(vars(line), finish=finish):
        market.give("A-H", 30)
        market.at("09:11")
    assert executed() == [one for one in references if one != "P18"]


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_in_parts_or_at_once_the_oldest_that_is_covered_goes_first(market, seed):
    random, ends = Random(seed), ["A-H", "A-O"]
    rows = [
        transfer(f"R{n}", *random.sample(ends, 2), random.choice([1, 1, 2, 3, 9]))
        for n in range(70)
    ]
    held, left, expected = {"A-H": 4, "A-O": 0}, list(rows), []
    while row := next((one for one in left if one["quantity"] <= held[one["from_account"]]), None):
        held[row["from_account"]] -= row["quantity"]
        held[row["to_account"]] += row["quantity"]
        left.remove(row)
        expected.append(row["reference"])
    market.take("transfers", rows, by="A")
    for manner in (nullcontext, work_limit.unlimited):
        with rolled_back(), manner():
            market.give("A-H", 4)
            market.at("09:11")
            assert executed() == expected


def test_every_kind_has_the_limit_of_open_requests(market, monkeypatch):
    monkeypatch.setattr(quotas, "MOST_OPEN", 1)
    lodgement = {"account": "A-H", "isin": SHARE, "quantity": 1}
    market.send("lodgements", **lodgement)
    with refused("not_allowed", "1 open requests"):
        market.send("lodgements", by=market.person("submitter", "A"), **lodgement)


def test_a_participant_may_leave_only_so_many_waiting(market, monkeypatch):
    monkeypatch.setattr(quotas, "MOST_OPEN", 4)
    back_and_forth(market, 4)
    sender, other = market.person("submitter", "A"), market.person("submitter", "X")
    with refused("not_allowed", "4 open requests"):
        market.send("transfers", by=sender, **transfer("MORE", "A-H", "A-O"))
    market.send("transfers", by=other, **transfer("X1", "X-H", "X-CSD"))
    market.do("P0", "edit", by=sender, quantity=2)
    market.do("P1", "cancel", by=sender)
    assert market.send("transfers", by=sender, **transfer("MORE", "A-H", "A-O")).is_open


def off_market(market, count, seller="B-H", buyer="C-H"):
    terms = {"isin": SHARE, "quantity": 1, "price": 10, "market": "other"}
    terms |= {"seller_account": seller, "buyer_account": buyer}
    rows = [
        {"reference": f"G{n}", "settlement_date": market.now.date(), **terms} for n in range(count)
    ]
    assert market.take("trades", rows).taken == count


def settled(market):
    return market.report("obligations", "status").count("settled")


def slowly(market, seconds):
    carry_on = queue.continue_backlog

    def continued(act, lane):
        market.now += timedelta(seconds=seconds)
        carry_on(act, lane)

    return patch.object(queue, "continue_backlog", continued)


def test_a_withdrawal_does_not_take_the_money_that_the_backlog_is_covered_by(market):
    market.give("B-H", 30)
    off_market(market, 30)
    market.at("12:10").credit("C", 310)
    with pytest.raises(Busy):
        market.send("withdrawals", participant="C", currency="KZT", amount=10)
    market.at("12:11").send("withdrawals", participant="C", currency="KZT", amount=10)
    assert (settled(market), market.locked("C", "KZT")) == (30, 10_00)


def test_participants_take_turns_and_a_window_counts_as_it_was_at_the_credit(market):
    back_and_forth(market, 100)
    market.at("10:00")
    for n in range(25):
        market.granted("transfers", **transfer(f"B{n}", "B-H", "C-H"))
    market.at("17:44").give("A-H", 1)
    market.give("B-H", 25)
    with slowly(market, 80):
        scheduler.run_due(lambda: market.now)
    assert market.held("C-H") == 25
    assert executed().index("B24") < 60


def test_a_cycle_lets_covered_gross_obligations_go_first_however_many(market):
    market.credit("C", 1000)
    market.trade("T", "B-H", "C-H", 5, 10)
    off_market(market.at("04-08 12:05"), 45)
    market.at("12:29").give("B-H", 45)
    with slowly(market, 80):
        scheduler.run_due(lambda: market.now)
    assert (settled(market), market.obligation("T").status) == (45, "pending")


def test_the_cut_off_finishes_what_others_wait_for_and_leaves_a_firms_own_chain(market):
    market.give("C-H", 31)
    market.trade("T1", "C-H", "A-H", 1, 10)
    market.trade("T2", "C-H", "B-H", 30, 10)
    back_and_forth(market.at("04-08 17:10"), 80)
    off_market(market, 30, buyer="X-H")
    for party in "ABX":
        market.credit(party, 300)
    market.now = market.moment("17:30")
    with patch.object(scheduler, "_continue_queue"):
        scheduler.run_due(lambda: market.now)
    assert settled(market) == 32 and len(executed()) <= 2 * work_limit.MAX_TRIES
    market.at("17:31")
    assert len(executed()) == 80


def gross(market, reference, seller, buyer, quantity, day="2026-04-07"):
    market.trade(reference, seller, buyer, quantity, 1, market="other", settlement_date=day)


@pytest.mark.parametrize(("seller", "quantity"), [("A-H", 5), ("A-O", 45)])
def test_the_cut_off_finishes_the_transfers_that_a_gross_sale_waits_for(market, seller, quantity):
    market.give("C-H", 50)
    market.trade("T", "C-H", "A-H", 50, 1)
    market.at("04-08 17:10")
    market.take("transfers", [transfer(f"P{n}", "A-H", "A-O") for n in range(45)], by="A")
    gross(market.at("17:12"), "G", seller, "B-H", quantity, "2026-04-08")
    for party in "AB":
        market.credit(party, 50)
    market.at("17:31")
    assert (market.held("B-H"), len(executed())) == (quantity, 45)


def test_a_strangers_queue_does_not_change_who_settles_at_the_open(market):
    back_and_forth(market, 11, due_date="2026-04-07")
    market.give("X-H", 10)
    market.give("B-H", 5)
    market.credit("B", 10)
    market.credit("C", 15)
    gross(market.at("10:00"), "OLD", "B-H", "C-H", 15)
    gross(market.at("10:01"), "FEEDS", "X-H", "B-H", 10)
    gross(market.at("10:02"), "NEW", "B-H", "C-H", 5)
    market.at("04-07 09:01")
    outcome = market.report("obligations", "obligation status")
    assert outcome == ["FEEDS settled", "NEW pending", "OLD settled"]


def test_a_purchase_in_the_backlog_keeps_its_place_at_the_buyers_cash(market):
    back_and_forth(market, 11, due_date="2026-04-07")
    market.give("X-H", 10)
    market.credit("C", 10)
    gross(market, "G", "X-H", "C-H", 10)
    with patch.object(scheduler, "_continue_queue"):
        market.at("04-07 09:00")
    with pytest.raises(Busy):
        market.send("withdrawals", participant="C", currency="KZT", amount=10)
    assert market.at("09:01").obligation("G").status == "settled"


def test_a_credit_repays_an_advance_while_the_backlog_waits_for_the_same_cash(market):
    market.give("B-H", 20)
    market.trade("T", "B-H", "C-H", 1, 200)
    terms = {"participant": "C", "currency": "KZT"}
    market.at("04-08 12:05")
    market.send("facilitations", "F", amount=200, settlement_date="2026-04-08", **terms)
    market.do("F", "approve", amount=50)
    off_market(market, 15)
    credits = [{"reference": f"K{amount}", "amount": amount, **terms} for amount in (150, 50)]
    assert market.take("cash_credits", credits).taken == 2
    assert market.status("F") == "repaid"


def test_a_newer_purchase_leaves_the_cash_to_an_older_one_behind_a_long_queue(market):
    market.at("12:05").credit("C", 45)
    market.take("transfers", [transfer(f"P{n}", "A-H", "A-O") for n in range(45)], by="A")
    gross(market, "OLD", "A-O", "C-H", 45, "2026-04-06")
    gross(market.at("12:06"), "NEW", "B-H", "C-H", 45, "2026-04-06")
    for manner in (nullcontext, work_limit.unlimited):
        with rolled_back(), manner():
            market.give("A-H", 45)
            market.give("B-H", 45)
            market.at("12:07")
            assert market.report("obligations", "obligation status") == [
                "NEW pending",
                "OLD settled",
            ]


def test_what_an_earlier_credit_set_off_goes_before_what_a_later_one_does(market):
    market.at("12:05").credit("C", 45)
    gross(market, "LATER", "B-H", "C-H", 45, "2026-04-06")
    market.at("12:06").take(
        "transfers", [transfer(f"P{n}", "A-H", "A-O") for n in range(45)], by="A"
    )
    gross(market.at("12:07"), "FIRST", "A-H", "C-H", 45, "2026-04-06")
    market.give("A-H", 90)
    with patch.object(scheduler, "_continue_queue"):
        market.at("12:08").give("B-H", 45)
    market.at("12:09")
    assert market.report("obligations", "obligation status") == ["FIRST settled", "LATER pending"]


def test_a_purchase_with_no_rival_does_not_wait_for_a_strangers_queue(market):
    back_and_forth(market.at("12:05"), 45)
    market.credit("C", 5)
    market.give("B-H", 5)
    market.give("A-H", 1)
    gross(market, "G", "B-H", "C-H", 5, "2026-04-06")
    assert backlog.exists() and settled(market) == 1


def test_a_cycle_waits_longer_for_the_transfers_that_feed_its_deliveries(market):
    market.credit("B", 80)
    market.trade("T", "A-O", "B-H", 80, 1)
    market.at("04-08 12:10")
    market.take("transfers", [transfer(f"P{n}", "A-H", "A-O") for n in range(80)], by="A")
    market.at("12:29").give("A-H", 80)
    market.now = market.moment("12:30")
    with slowly(market, 3):
        scheduler.run_due(lambda: market.now)
    assert market.obligation("T").status == "settled"


def test_a_long_queue_does_not_lengthen_the_cut_off_and_its_sale_settles_that_day(market):
    market.give("C-H", 200)
    market.trade("T", "C-H", "A-H", 200, 1)
    market.at("04-08 17:10")
    market.take("transfers", [transfer(f"P{n}", "A-H", "A-O") for n in range(200)], by="A")
    gross(market.at("17:12"), "G", "A-O", "B-H", 200, "2026-04-08")
    for party in "AB":
        market.credit(party, 200)
    with patch.object(scheduler, "_continue_queue"):
        market.at("17:30")
    assert len(executed()) <= (2 + work_limit.SHARES_IN_A_CYCLE) * work_limit.MAX_TRIES
    assert market.at("17:31").obligation("G").settled_on == market.now.date()


def test_the_mornings_steps_read_no_long_queue_under_the_lock(market):
    references = back_and_forth(market, 30, due_date="2026-04-07")
    unagreed = [transfer(f"U{n}", "A-H", "B-H", due_date="2026-04-07") for n in range(30)]
    market.take("transfers", unagreed, by="A")
    market.give("A-H", 1)
    market.at("04-07 08:59")
    read, under_the_lock = TransferOrder.from_db, []

    def counted(*arguments):
        under_the_lock.append(bool(unit_of_work.current()))
        return read(*arguments)

    with (
        patch.object(scheduler, "_continue_queue"),
        patch.object(TransferOrder, "from_db", counted),
    ):
        market.at("09:30")
    assert under_the_lock and not any(under_the_lock)
    market.at("09:31")
    assert executed() == references
