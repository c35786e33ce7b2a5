import pytest
from django.db import DatabaseError, connection
from django.test.utils import CaptureQueriesContext

from core.actors import TIMETABLE
from core.acts import operation
from core.database import execute
from ledger.audit import first_fault
from operations.timetable import scheduler
from settlement import cycles
from settlement.models import Cycle, FundingRecord, Obligation
from tests.market import DOLLAR, SHARE, refused

HEADER = "reference,isin,quantity,price,seller_account,buyer_account"


def test_bad_rows_are_refused_by_line_and_the_rest_are_imported(market):
    tally = market.load(
        "trades",
        f"""{HEADER}
        T1,{SHARE},5,10,A-H,B-H
        T2,KZX000000014,5,10,A-H,B-H
        T3,{SHARE},5,10,A-H,Z-H
        T4,{SHARE},-5,10,A-H,B-H
        T5,{SHARE},999999999999,999999999,A-H,B-H
        T1,{SHARE},5,10.00,A-H,B-H
        T1,{SHARE},6,10,A-H,B-H""",
    )
    assert (tally.taken, tally.repeats) == (1, 1)
    assert [(row.line, refusal.code, refusal.field) for row, refusal in tally.refused] == [
        (3, "invalid", "isin"),
        (4, "unknown", "buyer_account"),
        (5, "invalid", "quantity"),
        (6, "invalid", "quantity"),
        (8, "duplicate", "reference"),
    ]


def test_the_exchange_cancels_on_the_trade_date_only(market):
    market.trade("T1", "A-H", "B-H", 1, 1)
    market.trade("T2", "A-H", "B-H", 1, 1)
    with refused("forbidden"):
        market.send("trade_cancellations", by="A", obligation="T1")
    market.send("trade_cancellations", obligation="T1")
    with refused("too_late", "5.1.10"):
        market.at("04-07 00:00").send("trade_cancellations", obligation="T2")
    assert market.report("obligations", "obligation status") == ["T1 cancelled", "T2 pending"]


def test_a_circle_settles_with_no_securities_and_no_money(market):
    for number, (seller, buyer) in enumerate(("AB", "BC", "CA")):
        market.trade(f"T{number}", f"{seller}-H", f"{buyer}-H", 10, 7)
    assert market.at("04-08 11:00").report("obligations", "status") == ["pending"] * 3
    assert market.at("11:30").report("obligations", "status settled_in") == ["settled main"] * 3


def test_the_greatest_value_in_tenge_wins_and_an_overdue_obligation_counts_double(market):
    market.trade("OLD", "A-H", "B-H", 10, 60)
    market.at("04-07 10:00").trade("NEW", "A-H", "C-H", 10, 100)
    market.credit("B", 600)
    market.credit("C", 1000)
    market.at("04-09 10:00").give("A-H", 10)
    market.at("11:30")
    assert (market.obligation("OLD").status, market.obligation("NEW").status) == (
        "settled",
        "pending",
    )


def test_a_cycles_value_is_reported_at_the_latest_rate(market):
    market.send("rates", currency="USD", rate=500)
    market.trade("T1", "A-H", "A-O", 3, "1.5", DOLLAR)
    market.give("A-H", 3, DOLLAR)
    assert market.at("04-08 11:30").report("cycles", "due settled value_settled") == ["1 1 2250"]


def test_the_funding_deadline_records_and_tells_the_shortfall(market):
    market.trade("T1", "A-H", "B-H", 10, 10)
    market.trade("T2", "B-H", "C-H", 1, 25)
    market.credit("B", 5)
    market.at("04-08 11:00")
    record = FundingRecord.objects.get(participant="B")
    assert (record.need_minor, record.shortfall_minor) == (7500, 7000)
    assert "KZT 70.00 short" in market.notices("B")


def test_money_from_the_cut_off_on_pays_for_nothing_even_if_the_batch_is_late(market):
    market.give("A-H", 1)
    market.trade("T1", "A-H", "B-H", 1, 10)
    market.at("04-08 17:29")
    market.now = market.moment("17:30")
    market.credit("B", 10)
    assert market.at("17:31").obligation("T1").status == "pending"
    assert market.at("04-09 11:30").obligation("T1").status == "settled"


def test_intake_and_settlement_take_no_query_per_trade(market):
    market.give("A-H", 10_000)
    market.credit("B", 10_000)
    counts = []
    for day, size in (("04-08", 3), ("04-10", 900)):
        rows = "".join(f"\n{day}-{n},{SHARE},1,1,A-H,B-H" for n in range(size))
        with CaptureQueriesContext(connection) as intake:
            market.load("trades", HEADER + rows)
        market.at(f"{day} 11:00")
        with CaptureQueriesContext(connection) as settlement:
            market.at("11:30")
        counts.append((len(intake), len(settlement)))
    assert counts[1][0] == counts[0][0]
    assert counts[1][1] <= counts[0][1] + 1  # A large write has its triggers planned afresh.
    assert market.held("B-H") == 903


def test_a_batch_in_which_nothing_has_changed_does_not_search(market, monkeypatch):
    market.trade("T1", "A-H", "B-H", 1, 1)
    market.at("04-08 11:30")
    monkeypatch.setattr(cycles, "optimise", None)
    market.at("13:00")
    assert {cycle.method for cycle in Cycle.objects.filter(kind="late")} == {"unchanged"}


@pytest.fixture
def planned(market):
    """A main cycle that has searched, and would settle both trades."""
    market.give("A-H", 20)
    market.credit("B", 30)
    market.trade("T1", "A-H", "B-H", 10, 1)
    market.trade("T2", "A-H", "B-H", 10, 2)
    return cycles.plan(market.at("04-08 11:00").act(), "main")


def test_the_set_is_repaired_if_the_books_move_during_the_search(market, planned):
    market.send("transfers", isin=SHARE, quantity=5, from_account="A-H", to_account="A-O")
    with operation(TIMETABLE, market.now, "test") as act:
        cycles.run(act, planned)
    assert (market.held("A-H"), market.held("B-H")) == (5, 10)


def test_an_obligation_that_changes_during_the_search_is_read_again(market, planned):
    with operation(TIMETABLE, market.now, "test") as act:
        Obligation.objects.filter(reference="T2").update(held=True)
        cycles.run(act, planned)
    assert (market.obligation("T2").status, market.held("B-H")) == ("pending", 10)


def test_the_search_does_not_hold_the_ledgers_lock(real_market, monkeypatch):
    search, locks = cycles.optimise, []

    def watched(*arguments):
        locks.extend(
            execute(
                "SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND pid = "
                "pg_backend_pid()"
            )
        )
        return search(*arguments)

    real_market.trade("T1", "A-H", "B-H", 1, 1)
    monkeypatch.setattr(cycles, "optimise", watched)
    real_market.at("04-08 11:30")
    assert locks == [(1,)]  # The timetable's own.


def test_a_crash_leaves_the_cycle_wholly_undone_and_it_then_runs_once(real_market, monkeypatch):
    market = real_market
    market.give("A-H", 1)
    market.credit("B", 1)
    market.trade("T1", "A-H", "B-H", 1, 1)
    market.at("04-08 11:00")
    with monkeypatch.context() as patch, pytest.raises(DatabaseError):
        patch.setattr(
            cycles,
            "_tell_parties",
            lambda *_: execute("SELECT pg_terminate_backend(pg_backend_pid())"),
        )
        market.at("11:30")
    connection.close()
    assert (market.obligation("T1").status, market.held("A-H"), market.cash("A")) == (
        "pending",
        1,
        0,
    )
    assert (market.at("11:30").held("B-H"), market.cash("A"), first_fault()) == (1, 1, None)
    with pytest.raises(DatabaseError, match="final"):
        Obligation.objects.update(status="pending")


def test_staff_can_run_a_batch_between_the_main_cycle_and_the_cut_off(market):
    operator = market.person("operator")
    market.give("A-H", 1)
    market.trade("T1", "A-H", "B-H", 1, 1)
    with refused("not_allowed"):
        scheduler.run_late_batch(operator, lambda: market.at("04-08 10:00").now)
    market.at("12:05").credit("B", 1)
    with refused("forbidden"):
        scheduler.run_late_batch(market.person("auditor"), lambda: market.now)
    scheduler.run_late_batch(operator, lambda: market.now)
    assert market.obligation("T1").settled_in == "late"
    with refused("too_late"):
        scheduler.run_late_batch(operator, lambda: market.moment("17:30"))


@pytest.mark.parametrize(
    ("willing", "expected"),
    [
        (["A-H", "B-H"], ["T1 4 40 pending", "T1/part 6 60 settled"]),
        (["A-H"], ["T1 10 100 pending"]),
    ],
)
def test_partial_settlement_needs_both_accounts_and_waits_for_the_last_batch(
    market, willing, expected
):
    for account in willing:
        market.granted("account_amendments", account=account, settles_in_part="yes")
    market.give("A-H", 8)
    market.credit("B", 65)
    market.trade("T1", "A-H", "B-H", 10, 10)
    assert market.at("04-08 17:29").held("B-H") == 0
    assert market.at("17:30").report("obligations", "obligation quantity amount status") == expected
