"""These tests really commit, so it is PostgreSQL that is being tested."""

import pytest
from django.core.management import CommandError, call_command
from django.db import DatabaseError

from core.actors import replay_actor
from core.acts import operation
from core.database import execute
from ledger.audit import first_fault
from ledger.journal import Lock, Move, post, post_covered
from ledger.mandates import debit_mandate
from ledger.models import Entry
from tests.market import SHARE, refused

POSTING = "INSERT INTO ledger_posting (entry_id, source, destination, asset, quantity, reference)"


@pytest.fixture
def books(real_market):
    real_market.give("A-H", 100)
    real_market.credit("B", 500)
    with (
        operation(replay_actor(), real_market.now, "test") as act,
        debit_mandate(act, ("A-H", SHARE)),
    ):
        post(act, "test", "", locks=[Lock("A-H", SHARE, 60, "test")])
    return real_market


def test_the_database_refuses_every_way_round_the_journal(books):
    for statement in (
        "UPDATE ledger_posting SET quantity = 1",
        "DELETE FROM ledger_posting",
        "TRUNCATE ledger_posting",
        "UPDATE ledger_entry SET cause = ''",
        "TRUNCATE ledger_entry CASCADE",
        "DELETE FROM ledger_lockchange",
        "UPDATE ledger_position SET balance = balance + 1",
        "DELETE FROM ledger_position",
        "INSERT INTO ledger_position (holder, asset, balance, locked) VALUES ('Z', 'KZT', 1, 0)",
        "UPDATE core_auditrecord SET actor = ''",
        "TRUNCATE core_auditrecord",
        "DELETE FROM depository_account",
        f"{POSTING} VALUES (3, 'A-H', 'B-H', '{SHARE}', 41, '')",  # Only 40 are free.
        f"{POSTING} VALUES (3, 'C', 'B', 'KZT', 1, '')",
        f"{POSTING} VALUES (3, 'B', 'C', 'KZT', -1, '')",
        f"{POSTING} VALUES (1, 'B', 'C', 'KZT', 1, '')",  # An old entry is closed.
    ):
        with pytest.raises(DatabaseError, match=r"Qoima|violates check"):
            execute(statement)
    assert first_fault() is None


@pytest.mark.parametrize(
    ("tampering", "fault"),
    [
        ("UPDATE ledger_posting SET quantity = 99 WHERE entry_id = 1", "Entry 1 .* its hash"),
        ("UPDATE ledger_entry SET at = now() WHERE id = 2", "Entry 2 .* its hash"),
        ("DELETE FROM ledger_entry WHERE id = 2", "Entry 2 is missing"),
        ("DELETE FROM ledger_entry WHERE id = 3", "Entry 3 is missing"),
        ("UPDATE ledger_position SET balance = 101 WHERE holder = 'A-H'", "A-H shows 101"),
    ],
)
def test_the_audit_names_what_was_tampered_with(books, tampering, fault):
    execute(f"SET session_replication_role = replica; {tampering}")
    with pytest.raises(CommandError, match=fault):
        call_command("audit")


def test_only_the_net_effect_of_an_entry_must_be_covered(market):
    circle = [Move("A", "B", "KZT", 5), Move("B", "C", "KZT", 5), Move("C", "A", "KZT", 5)]
    cash = [(party, "KZT") for party in "ABC"]
    with operation(replay_actor(), market.now, "test") as act, debit_mandate(act, *cash):
        post(act, "test", "", circle)
    with (
        refused("insufficient", "A has 0.00"),
        operation(replay_actor(), market.now, "test") as act,
        debit_mandate(act, *cash),
    ):
        post(act, "test", "", circle[:2])
    assert Entry.objects.count() == 1


def test_a_cycle_that_is_wrong_about_its_cover_books_nothing(books):
    with (
        pytest.raises(DatabaseError, match="never_overdrawn"),
        operation(replay_actor(), books.now, "test") as act,
    ):
        post_covered(act, "cycle", "main", [Move("A-H", "B-H", SHARE, 41)])
    assert (books.held("A-H"), books.held("B-H")) == (100, 0)
