"""The full audit: the journal, the history, the reconciliation checks and the checksums."""

from collections.abc import Callable
from functools import partial

from django.db import DataError, transaction

from core import checksums, hash_chain_checks
from core.database import execute, snapshot
from core.hash_chain import CHAINED_TABLES
from ledger import audit as journal
from operations.audit import coverage
from operations.audit.reconciliation_checks import (
    HISTORY_CHECKS,
    REGISTER_CHECKS,
    ReconciliationCheck,
)


def faults() -> list[str]:
    """The first fault that each check finds, so that an old one does not hide a new one."""
    with snapshot():
        return history_faults() + register_faults() + checksum_faults()


def history_faults() -> list[str]:
    """The first fault from each of the checks that read the whole history."""
    checks: list[Callable[[], str | None]] = [
        journal.first_fault,
        hash_chain_checks.first_broken_link,
        *(
            partial(hash_chain_checks.first_unrecorded_change, chained)
            for chained in CHAINED_TABLES.values()
        ),
        *(partial(first_break, reconciliation) for reconciliation in HISTORY_CHECKS),
    ]
    execute("SET LOCAL work_mem = '256MB'")  # These checks sort whole tables.
    return [fault for check in checks if (fault := check())]


def register_faults() -> list[str]:
    return [fault for reconciliation in REGISTER_CHECKS if (fault := first_break(reconciliation))]


def checksum_faults(most_bytes: int | None = None) -> list[str]:
    """Checksum mismatches in every table, or only in tables of up to `most_bytes`."""
    return checksums.find_mismatches(coverage.primary_keys(), most_bytes)


def first_fault() -> str | None:
    return next(iter(faults()), None)


def first_break(reconciliation: ReconciliationCheck) -> str | None:
    try:
        with transaction.atomic():
            rows = execute(f"{reconciliation.breaks} LIMIT 1")
    except DataError as error:
        return f"A record cannot be read: {str(error).splitlines()[0]}."
    return reconciliation.fault.format(*rows[0]) if rows else None
