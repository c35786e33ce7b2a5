"""Nightly maintenance closes partitions, and the past can still be read."""

from datetime import date

import psycopg
import pytest
from django.db import DatabaseError, connection, transaction

from core import partitions
from core.database import execute
from depository.models import Notice
from ledger.balances import holders_before
from operations.audit.full_audit import faults
from operations.monitoring import maintenance
from tests.market import SHARE

GROWING = ("core_auditrecord", "depository_notice", "ledger_posting")


@pytest.fixture
def traded(real_market, monkeypatch):
    monkeypatch.setattr(maintenance, "PARTITION_ROWS", 1)
    real_market.give("A-H", 100)
    real_market.credit("B", 500)
    real_market.trade("T1", "A-H", "B-H", 10, 10)
    return real_market.at("04-08 23:00")


def newest():
    return [one.name for one in partitions.newest()]


def test_partitions_close_once_a_month_and_the_past_still_answers(traded):
    notices, night = Notice.objects.count(), traded.now
    for _twice in range(2):
        maintenance.run_if_due(traded.now)
    assert newest() == [f"{table}_2026_04" for table in GROWING]
    assert Notice.objects.count() == notices

    traded.at("04-09 10:00").trade("T2", "A-H", "B-H", 5, 10)
    traded.at("04-13 23:00")
    maintenance.vacuum()
    maintenance.close_full_partitions(date(2026, 4, 30))
    assert execute("SELECT DISTINCT reference FROM ledger_posting_2026_04") == [("T2",)]
    maintenance.close_full_partitions(date(2026, 5, 1))
    assert newest() == [f"{table}_2026_05" for table in GROWING]
    assert (holders_before(night, SHARE)["B-H"], traded.held("B-H")) == (10, 15)
    assert not faults()


def test_nothing_is_tidied_during_the_day_and_a_small_partition_stays_open(traded, monkeypatch):
    maintenance.run_if_due(traded.at("04-09 10:00").now)
    monkeypatch.setattr(maintenance, "PARTITION_ROWS", 10_000)
    maintenance.run_if_due(traded.at("04-09 23:00").now)
    assert newest() == [f"{table}_first" for table in GROWING]


def test_a_table_that_is_being_read_is_left_for_later(traded):
    with psycopg.connect(**connection.get_connection_params()) as backup:
        backup.execute("SELECT FROM ledger_posting")
        maintenance.run_if_due(traded.now)
        assert newest()[-1] == "ledger_posting_first"
    maintenance.run_if_due(traded.now)
    assert newest()[-1] == "ledger_posting_2026_04"


def test_naming_a_partition_does_not_get_round_the_guards(traded):
    maintenance.run_if_due(traded.now)
    for name in (f"{table}_{ending}" for table in GROWING for ending in ("first", "2026_04")):
        for statement in ("DELETE FROM {}", "TRUNCATE {}", "INSERT INTO {0} SELECT * FROM {0}"):
            with pytest.raises(DatabaseError, match="Qoima"), transaction.atomic():
                execute(statement.format(name))
