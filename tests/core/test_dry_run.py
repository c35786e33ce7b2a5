"""A dry run sees its own work, keeps none of it, and does not hold up the real writers."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext

from core import effects, unit_of_work
from core.acts import write_transaction
from core.database import execute
from core.dry_run import dry_run
from core.events import Event
from core.refusals import Busy
from depository.models import Request
from depository.requests import time_slices
from depository.requests.field_input import Row
from ledger.models import Entry
from operations.audit import full_audit
from tests import factories as rows
from tests.market import SHARE
from tests.web.test_lock_wait import books_locked


def elsewhere(work):
    def on_its_own_connection():
        try:
            return work()
        finally:
            connection.close()

    pool = ThreadPoolExecutor(1)
    result = pool.submit(on_its_own_connection)
    pool.shutdown(wait=False)
    return result


def test_it_needs_no_writers_lock_and_uses_up_no_number(real_market):
    market = real_market
    market.credit("A", 1)
    last = Request.objects.latest("pk").pk, Entry.objects.latest("pk").pk
    with books_locked():
        assert dry_run(lambda: (market.credit("A", 5), market.cash("A"))[1]) == 6
    market.credit("A", 2)
    assert (Request.objects.latest("pk").pk, Entry.objects.latest("pk").pk) == (
        last[0] + 1,
        last[1] + 1,
    )
    assert (market.cash("A"), full_audit.faults()) == (3, [])


def test_a_writer_that_needs_other_rows_goes_on_meanwhile(real_market):
    market, attempts = real_market, []

    def work():
        attempts.append(market.give("A-H", 5))
        elsewhere(lambda: market.credit("B", 7)).result(timeout=30)
        return market.held("A-H"), market.cash("B")

    assert (dry_run(work), len(attempts)) == ((5, 0), 1)
    assert (market.held("A-H"), market.cash("B"), full_audit.faults()) == (0, 7, [])


def test_it_gives_way_to_a_writer_that_needs_its_rows_and_starts_again(real_market):
    market, others = real_market, []
    market.credit("A", 1)

    def work():
        market.credit("A", 5)
        if not others:
            others.append(elsewhere(lambda: market.credit("A", 100)))
            while True:
                market.cash("A")
        return market.cash("A")

    assert dry_run(work) == 106
    assert market.cash("A") == 101


def test_one_that_keeps_others_waiting_is_told_to_try_later(real_market):
    market, others = real_market, []
    market.credit("A", 1)

    def work():
        market.credit("A", 5)
        others.append(elsewhere(lambda: market.credit("A", 100)))
        while True:
            time.sleep(0.01 * bool(market.cash("A")))

    with pytest.raises(Busy):
        dry_run(work)
    assert [one.result(timeout=30) for one in others] == [None, None]
    assert market.cash("A") == 201


@pytest.mark.parametrize(
    ("kind", "row", "by"),
    [
        ("transfers", rows.TransferRow, "A"),
        ("instructions", rows.InstructionRow, "A"),
        ("instructions", rows.ReceiptRow, "B"),
        ("repos", lambda: rows.RepoRow(quantity=1), "CSD"),
        ("withdrawals", rows.CashRow, "A"),
        ("cash_credits", rows.CashRow, "CSD"),
    ],
)
def test_the_kinds_that_come_in_long_files_are_tried_without_a_write(
    market, monkeypatch, kind, row, by
):
    monkeypatch.setattr("depository.requests.row_import.MOST_REQUESTS", 2)
    for isin in (SHARE, rows.DOLLAR):
        market.at("12:10").give("A-H", 100, isin)
    market.credit("A", 100)
    market.credit("B", 100, "USD")
    market.take("instructions", [rows.InstructionRow() for _row in range(5)], by="A")
    with CaptureQueriesContext(connection) as queries:
        assert dry_run(lambda: market.take(kind, [row() for _row in range(5)], by)).taken == 5
    assert [one["sql"][:60] for one in queries if one["sql"].startswith(("INSERT", "UPDATE"))] == []


def test_postgresql_says_which_statements_write(market):
    with write_transaction() as shared:
        execute("WITH one AS (SELECT 1) SELECT * FROM one")
        assert shared.resets == 0
        execute("/* a comment */ UPDATE core_declaredday SET kind = kind")
        assert shared.resets == 1


def test_a_cache_miss_sees_what_the_unit_of_work_has_not_yet_written(market):
    with write_transaction(is_optimistic=True):
        market.take("cash_credits", [rows.CashRow()])
        assert unit_of_work.get_or_compute("a new question", None, Entry.objects.count) == 1


def test_a_fault_in_a_part_of_a_file_is_not_tried_again_in_silence(market):
    calls = []

    def take(part):
        calls.append(part)
        raise KeyError

    with pytest.raises(KeyError):
        time_slices.import_in_parts([Row(2, market.now, [])], take, 10)
    assert len(calls) == 1


def test_an_event_keeps_its_earlier_followers():
    event, heard = Event(), []
    event.subscribe(lambda: heard.append("first"))
    event.subscribe(lambda: heard.append("second"))
    event()
    assert heard == ["first", "second"]


def test_a_digest_covers_values_and_not_the_names_of_their_classes():
    posted = effects.Posted("A", "B", "KZT", 5)
    assert effects.digest([posted]) == effects.digest([["A", "B", "KZT", 5]])
    assert effects.digest([posted]) != effects.digest([posted._replace(quantity=6)])
