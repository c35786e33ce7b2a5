"""A large cycle writes its rows before it takes the lock. Here every cycle counts as large."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from django.db import DatabaseError, connection, transaction

from core.acts import write_transaction
from core.database import LockQueue, execute
from ledger.journal import Move, hash_entry
from ledger.models import Entry, Posting, StagedNet
from ledger.staged_postings import ENTRY_NUMBER_GAP, StagedEntry
from operations.audit.full_audit import faults
from settlement import staged_cycles
from settlement.models import Cycle, Obligation
from tests.ledger.test_audit import behind_the_triggers
from tests.market import SHARE


@pytest.fixture
def market(real_market, monkeypatch):
    """T1 and T2 are covered. T3 lacks cash."""
    monkeypatch.setattr(staged_cycles, "STAGE_FROM", 1)
    real_market.give("A-H", 30)
    real_market.credit("B", 30)
    real_market.trade("T1", "A-H", "B-H", 10, 1)
    real_market.trade("T\\2", "A-H", "B-H", 10, 2)
    real_market.trade("T3", "A-H", "C-H", 5, 1)
    return real_market.at("04-08 11:00")


@pytest.fixture
def cycle_with(market, monkeypatch):
    """Runs the main cycle, and between its writing and its lock, a user's deed on each attempt."""

    def as_a_user(deed):
        try:
            with LockQueue(places=1, seconds=30).entered():
                deed()
        finally:
            connection.close()

    def run(*deeds, waits=False):
        remaining, take_the_lock, started = list(deeds), staged_cycles._take_the_lock, []

        def interrupted():
            if remaining:
                started.append(pool.submit(as_a_user, remaining.pop(0)))
                while waits and not staged_cycles.is_blocking_others():
                    pass
                waits or started[-1].result()
            take_the_lock()

        monkeypatch.setattr(staged_cycles, "_take_the_lock", interrupted)
        with ThreadPoolExecutor() as pool:
            market.at("11:30")
        assert not remaining and not any(one.result() for one in started)
        assert faults() == [] and not StagedNet.objects.exists()
        assert Cycle.objects.filter(kind="main", due__gt=0).count() == 1
        return sorted(
            Obligation.objects.filter(status="settled").values_list("reference", flat=True)
        )

    return run


def was_staged():
    return Entry.objects.filter(cause="cycle").earliest("pk").pk >= ENTRY_NUMBER_GAP


def test_others_post_meanwhile_and_see_nothing_of_it(market, cycle_with):
    def deed():
        market.credit("X", 7)
        assert (market.obligation("T1").status, market.held("B-H")) == ("pending", 0)

    assert cycle_with(deed) == ["T1", "T\\2"] and was_staged()
    assert (market.held("B-H"), market.cash("A"), market.cash("X")) == (20, 30, 7)
    market.credit("X", 1)
    entries = list(Posting.objects.order_by("pk").values_list("entry", flat=True))
    assert entries == sorted(entries) and faults() == []


def test_money_that_comes_meanwhile_settles_more_in_the_same_entry(market, cycle_with):
    assert cycle_with(lambda: market.credit("C", 5)) == ["T1", "T3", "T\\2"] and was_staged()
    assert Entry.objects.get(cause="cycle").postings.count() == 6


def test_an_obligation_that_falls_due_meanwhile_joins_it(market, cycle_with):
    market.give("X-H", 1)
    market.credit("K", 1)
    market.trade("T0", "X-H", "K-F", 1, 1)

    def deed():
        with write_transaction():
            Obligation.objects.filter(reference="T0").update(settlement_date="2026-04-08")

    assert cycle_with(deed) == ["T0", "T1", "T\\2"] and was_staged()


@pytest.mark.parametrize(("takings", "left", "staged"), [([15], 1, True), ([15, 10], 0, False)])
def test_it_starts_again_if_its_securities_leave(market, cycle_with, takings, left, staged):
    def taking(quantity):
        accounts = {"from_account": "A-H", "to_account": "A-O"}
        return lambda: market.send("transfers", isin=SHARE, quantity=quantity, **accounts)

    assert len(cycle_with(*map(taking, takings))) == left
    assert market.held("A-H") == 5 and Entry.objects.filter(cause="cycle").exists() == staged


def test_it_gives_way_to_whoever_changes_one_of_its_obligations(cycle_with):
    def hold():
        with write_transaction():
            Obligation.objects.filter(reference="T1").update(held=True)

    assert cycle_with(hold, waits=True) == ["T\\2"]


def test_an_obligation_that_changed_since_it_was_read_is_not_written(
    market, cycle_with, monkeypatch
):
    stage, calls = staged_cycles._stage, []

    def change():
        with write_transaction():
            Obligation.objects.filter(reference="T1").update(quantity=4)
        connection.close()

    def late(*arguments):
        if not calls:
            with ThreadPoolExecutor() as pool:
                calls.append(pool.submit(change).result())
        return stage(*arguments)

    monkeypatch.setattr(staged_cycles, "_stage", late)
    assert cycle_with() == ["T1", "T\\2"] and market.held("B-H") == 14


def test_no_posting_is_kept_without_its_entry_and_none_overdraws(market):
    with pytest.raises(DatabaseError, match="without its entry"), transaction.atomic():
        StagedEntry().write([Move("A-H", "B-H", SHARE, 1)])
    with pytest.raises(DatabaseError, match="never_overdrawn"), write_transaction():
        StagedEntry().post(market.act(), "main", [Move("A-H", "B-H", SHARE, 31)])
    with pytest.raises(DatabaseError, match="Qoima"):
        execute("DELETE FROM ledger_netahead")


def test_an_entry_deleted_before_the_skipped_numbers_is_noticed(market, cycle_with):
    cycle_with()
    last = Entry.objects.filter(pk__lt=ENTRY_NUMBER_GAP).latest("pk").pk
    behind_the_triggers(f"DELETE FROM ledger_posting WHERE entry_id = {last}")
    behind_the_triggers(f"DELETE FROM ledger_entry WHERE id = {last}")
    assert faults()[0] == f"Entry {last} is missing from the journal."


def test_a_gap_in_the_numbers_is_noticed_even_if_the_hashes_were_made_again(market):
    market.credit("X", 1)
    before, last = reversed(Entry.objects.order_by("-pk")[:2])
    number, moves = last.pk, list(last.postings.order_by("pk").values_list(*Move._fields))
    last.pk += 1
    digest = hash_entry(before.hash, last, moves, [])
    behind_the_triggers(f"UPDATE ledger_posting SET entry_id = {last.pk} WHERE entry_id = {number}")
    behind_the_triggers(
        f"UPDATE ledger_entry SET id = {last.pk}, hash = '{digest}' WHERE id = {number}"
    )
    assert faults()[0] == f"Entry {number} is missing from the journal."
