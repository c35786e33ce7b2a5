"""Each column is either of no consequence, or the audit sees it altered."""

import psycopg
import pytest
from django.core.management import call_command
from django.db import connection

from core import checksums, hash_chain_checks, site
from core.acts import rolled_back, write_transaction
from core.database import execute
from core.hash_chain import CHAINED_TABLES
from core.models import Checksum
from depository.models import Quote, User
from operations.audit import checkpoints, coverage, full_audit
from tests.ledger.test_audit import behind_the_triggers

CHANGED = "was changed outside Qoima."
# By the start of a type's name: some value, and SQL for another than `it`.
VALUES = {
    "boolean": ("true", "NOT it"),
    ("smallint", "integer", "bigint", "numeric", "double"): ("1", "it + 1"),
    ("character", "text"): (
        "'a'",
        "CASE left(it, 1) WHEN '~' THEN '!' ELSE '~' END || substr(it, 2)",
    ),
    "date": ("'2026-01-01'", "it + 1"),
    "timestamp": ("'2026-01-01'", "it + interval '1 microsecond'"),
    ("time", "interval"): ("'01:00'", "it + interval '1 second'"),
    "json": ("'[]'", "it || '[1]'"),
    "bytea": ("'a'", "it || 'a'"),
}


def values_of(sort):
    if sort.endswith("[]"):
        return f"'{{}}'::{sort}", f"it || {values_of(sort[:-2])[0]}"
    some, other = next(pair for start, pair in VALUES.items() if sort.startswith(start))
    return f"{some}::{sort}", other


def loosen(table):
    """So that a column can be altered alone."""
    for (name,) in execute(
        "SELECT conname FROM pg_constraint WHERE conrelid = %s::regclass "
        "AND contype IN ('c', 'u', 'f')",
        table,
    ):
        execute(f'ALTER TABLE {table} DROP CONSTRAINT "{name}" CASCADE')


def require_a_row(table, sorts):
    if not execute(f"SELECT 1 FROM {table} LIMIT 1"):
        names = ", ".join(f'"{column}"' for column in sorts)
        values = ", ".join(values_of(sort)[0] for sort in sorts.values())
        with write_transaction():
            execute(f"INSERT INTO {table} ({names}) VALUES ({values})")


def alter(table, key, column, sort):
    some, other = values_of(sort)
    # A sum of nothing says nothing.
    which = "WHERE count <> 0" if table in ("settlement_total", "core_checksum") else ""
    behind_the_triggers(
        f'UPDATE {table} SET "{column}" = (SELECT coalesce({other}, {some}) '
        f'FROM (SELECT "{column}" AS it) AS was) '
        f'WHERE "{key}" = (SELECT max("{key}") FROM {table} {which})'
    )


def findings(table):
    """The whole audit comes last, since it takes far longer than its likeliest parts."""
    yield full_audit.checksum_faults()
    if table in CHAINED_TABLES:
        yield hash_chain_checks.first_unrecorded_change(CHAINED_TABLES[table])
    yield full_audit.faults()


@pytest.mark.slow
def test_the_audit_sees_a_change_to_any_column_that_matters(demo):
    coverage.after_migrating()  # The template may be older than the list of exceptions.
    tables, keys, missed = coverage.columns(), coverage.primary_keys(), []
    assert {*tables, "django_migrations"} == set(connection.introspection.table_names())
    for table, sorts in tables.items():
        if not (columns := [one for one in sorts if coverage.is_audited(table, one)]):
            continue
        with rolled_back():
            loosen(table)
            require_a_row(table, sorts)
            assert not any(findings(table)), table
            for column in columns:
                with rolled_back():
                    alter(table, keys[table], column, sorts[column])
                    if not any(findings(table)):
                        missed.append(f"{table}.{column}")
    assert missed == []


def test_each_exception_names_a_column_that_exists(db):
    tables = coverage.columns()
    for listed in (coverage.UNAUDITED, coverage.AUDITED_ELSEWHERE):
        for table, columns in listed.items():
            assert tables[table] and {*columns} <= {*tables[table], *coverage.ALL}, table


def test_a_close_names_the_row_that_was_edited(demo):
    loosen("gateway_paymentorder")
    require_a_row("gateway_paymentorder", coverage.columns()["gateway_paymentorder"])
    assert checkpoints.audit_close(now := site.now()) is None
    for table, change in {
        "gateway_paymentorder": "xml = '<IBAN>KZ00</IBAN>'",
        "gateway_bankentry": "amount_minor = amount_minor + 1",
        "futures_trade": "price = -price",
        "depository_fee": "price = price + 1",
        "depository_user": "password = ''",
        "depository_notice": "party = 'X'",
    }.items():
        [(number,)] = execute(f"SELECT min(id) FROM {table}")
        with rolled_back():
            behind_the_triggers(f"UPDATE {table} SET {change} WHERE id = {number}")
            fault = f"Row {number} of {table} {CHANGED}"
            assert checkpoints.audit_close(now) == fault


@pytest.mark.parametrize(
    ("statement", "fault"),
    [
        ("DELETE FROM depository_quote WHERE last = 1", "A row of depository_quote was deleted"),
        ("UPDATE depository_quote SET last = 3 - last", "Rows of depository_quote were changed"),
        ("INSERT INTO core_declaredday VALUES ('2026-05-05', '')", "2026-05-05 of core_decl"),
        ("DELETE FROM core_checksum", "outside Qoima"),
        ("DROP FUNCTION qoima_sum_of_depository_quote", "is not being kept"),
    ],
)
def test_rows_that_are_deleted_added_or_swapped_are_seen(market, statement, fault):
    market.price(1)
    market.price(2)
    behind_the_triggers(statement)
    assert fault in full_audit.first_fault()


def test_another_clients_edit_is_seen_with_the_triggers_on_and_is_not_laundered(real_market):
    vera = User.objects.get(pk=real_market.person("viewer", "A").user_id)
    vera.set_password("her own")
    vera.save()
    assert full_audit.faults() == []
    with psycopg.connect(**connection.get_connection_params()) as other:
        other.execute("UPDATE depository_user SET password = 'mine'")
    fault = f"Row {vera.pk} of depository_user {CHANGED}"
    assert full_audit.faults() == [fault]
    User.objects.update(password="reset")
    checksums.compact()
    assert (full_audit.faults(), Checksum.objects.filter(source="depository_user").count()) == (
        [fault],
        1,
    )


def test_a_migration_covers_a_new_column_and_hides_no_earlier_edit(real_market):
    real_market.price(1)
    behind_the_triggers("UPDATE depository_quote SET last = 2")
    coverage.before_migrating(plan=["any"])
    assert "Run `migrate`" in full_audit.first_fault()
    with write_transaction():
        execute("ALTER TABLE depository_product ADD note text DEFAULT 'a'")
        execute("UPDATE depository_product SET name = 'Renamed'")
    call_command("migrate", verbosity=0)
    assert full_audit.faults() == [f"Row {Quote.objects.get().pk} of depository_quote {CHANGED}"]
    behind_the_triggers("UPDATE depository_product SET note = 'b'")
    assert "Rows of depository_product were changed outside Qoima." in full_audit.faults()


def test_a_moment_that_postgresql_hashes_alike_is_seen(market):
    execute("SET CONSTRAINTS ALL IMMEDIATE")
    coverage.after_migrating()  # The template may be older than the hashes.
    market.price(1)
    [(stored,)] = execute(
        "SELECT (extract(epoch FROM at - '2000-01-01Z') * 1000000)::bigint FROM depository_quote"
    )
    shift = (stored ^ (1 << 36) ^ (1 << 4)) - stored  # The same bit in each half.
    behind_the_triggers(f"UPDATE depository_quote SET at = at + interval '{shift} microseconds'")
    assert CHANGED in full_audit.first_fault()
