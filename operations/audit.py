"""The whole audit: the journal, the history, the ties between the books, and the checksums."""

from collections.abc import Callable
from functools import partial

from django.db import DataError, transaction

from core import checksums, history
from core.database import execute, snapshot
from core.seals import SEALED
from ledger import audit as journal
from operations import coverage
from operations.ties import TIES_OF_THE_PAST, TIES_OF_THE_REGISTER, Tie


def faults() -> list[str]:
    """The first fault that each check finds, so that an old one does not hide a new one."""
    with snapshot():
        return faults_of_the_past() + faults_of_the_register() + hand_edits()


def faults_of_the_past() -> list[str]:
    """These checks read all of history."""
    checks: list[Callable[[], str | None]] = [
        journal.first_fault,
        history.first_broken_seal,
        *(partial(history.first_unrecorded_change, sealed) for sealed in SEALED.values()),
        *(partial(first_break, tie) for tie in TIES_OF_THE_PAST),
    ]
    execute("SET LOCAL work_mem = '256MB'")  # These sort whole tables.
    return [fault for check in checks if (fault := check())]


def faults_of_the_register() -> list[str]:
    return [fault for tie in TIES_OF_THE_REGISTER if (fault := first_break(tie))]


def hand_edits(most_bytes: int | None = None) -> list[str]:
    """In every table, or only in those up to a size."""
    return checksums.faults(coverage.keys(), most_bytes)


def first_fault() -> str | None:
    return next(iter(faults()), None)


def first_break(tie: Tie) -> str | None:
    try:
        with transaction.atomic():
            rows = execute(f"{tie.breaks} LIMIT 1")
    except DataError as error:
        return f"A record cannot be read: {str(error).splitlines()[0]}."
    return tie.fault.format(*rows[0]) if rows else None
