"""The incremental audit at each day's close, and the weekly full audit.

A close audits what was added since the last checkpoint, and what was still open then. That is only
a screen: the full audit confirms and names whatever looks wrong, so a false alarm costs only time.
A change to finished business is not found until the weekly audit.
"""

from datetime import datetime, timedelta

from django.db import transaction

from core import checksums, hash_chain_checks
from core.actors import TIMETABLE
from core.acts import Act, record_refusal
from core.database import execute, snapshot
from core.hash_chain import CHAINED_TABLES, Chained
from core.messages import msg
from core.models import AUDIT_TRAIL, AuditRecord, ChainLink
from core.refusals import NotAllowed
from depository.models.history import REQUESTS
from depository.notifications.notices import alert_staff
from ledger import audit as journal
from ledger.journal import GENESIS
from ledger.models import Entry
from operations.audit import full_audit, reconciliation_checks
from operations.models import Checkpoint
from operations.monitoring import maintenance

BETWEEN_FULL_AUDITS = timedelta(days=7)
# The operation name and subject of a weekly audit in the audit trail.
WEEKLY, SUBJECT = "full_audit", "books"
# A close verifies checksums only for tables up to this size, so that its cost stays bounded.
MAX_CHECKSUM_BYTES_AT_CLOSE = 50_000_000
POSITIONS = "ledger_position"
UNSETTLED = "status IN ('pending', 'escalated')"
CHAIN_TRUNCATED = "The journal or the history no longer leads through the last audit's hashes."


def audit_close(now: datetime) -> str | None:
    """Run the incremental audit, and return the first fault, if any."""
    return _audit(now, in_full=False)


def audit_in_full_if_due(now: datetime) -> None:
    """Runs in technology time (the nightly maintenance window).

    It is not a timetable step, since it takes longer each year.
    """
    recent = AuditRecord.objects.filter(
        subject=SUBJECT, operation=WEEKLY, at__gt=now - BETWEEN_FULL_AUDITS
    )
    if not maintenance.is_technology_time() or recent.exists():
        return
    fault, act = _audit(now, in_full=True), Act.of(TIMETABLE, now, name=WEEKLY)
    with transaction.atomic():
        if fault:
            record_refusal(TIMETABLE, now, WEEKLY, SUBJECT, NotAllowed("{text}", text=fault))
            alert_staff(act, msg("The audit of the books failed: {fault}", fault=fault))
        else:
            act.audit(SUBJECT, msg("The full audit found no errors."))


def _audit(now: datetime, *, in_full: bool) -> str | None:
    with snapshot():
        last = Checkpoint.objects.order_by("pk").last()
        is_cut_short = bool(last and not _is_in_the_chains(last))
        here = _checkpoint(now)
        in_full = in_full or not last or is_cut_short or not _is_sound_between(last, here)
        faults = full_audit.history_faults() if in_full else []
        here.is_full, is_reached = in_full, not faults
        faults += [CHAIN_TRUNCATED] * is_cut_short + full_audit.register_faults()
        faults += full_audit.checksum_faults(None if in_full else MAX_CHECKSUM_BYTES_AT_CLOSE)
    checksums.compact()
    if is_reached:
        here.save()
    return next(iter(faults), None)


def _checkpoint(now: datetime) -> Checkpoint:
    entry = Entry.objects.order_by("pk").last() or Entry(id=0, hash=GENESIS)
    link = ChainLink.objects.exclude(number=None).order_by("number").last() or ChainLink(
        number=0, hash=""
    )
    point = Checkpoint(
        at=now,
        entry=entry.pk,
        entry_hash=entry.hash,
        seal=link.number or 0,
        seal_hash=link.hash,
        obligations=_open_ranges("settlement_obligation", UNSETTLED),
        requests=_open_ranges("depository_request", "is_open"),
    )
    point.sums = {POSITIONS: str(journal.sum_of_positions())} | {
        one.table: str(hash_chain_checks.sum_of_states(one, _rows_in_scope(one, point)))
        for one in _summed_tables()
    }
    return point


def _is_in_the_chains(last: Checkpoint) -> bool:
    entry = Entry.objects.filter(pk=last.entry, hash=last.entry_hash)
    link = ChainLink.objects.filter(number=last.seal, hash=last.seal_hash)
    return (not last.entry or entry.exists()) and (not last.seal or link.exists())


def _is_sound_between(last: Checkpoint, here: Checkpoint) -> bool:
    sums = {POSITIONS: int(here.sums[POSITIONS]) - journal.sum_of_changes_after(last.entry)}
    for one in _summed_tables():
        rows = _rows_in_scope(one, last)
        is_summed = rows == _rows_in_scope(one, here)
        total = (
            int(here.sums[one.table]) if is_summed else hash_chain_checks.sum_of_states(one, rows)
        )
        sums[one.table] = total - hash_chain_checks.sum_of_changes(one, rows, last.seal)
    return (
        {table: str(total) for table, total in sums.items()} == last.sums
        and not journal.first_broken_entry(last.entry, last.entry_hash)
        and not hash_chain_checks.first_broken_link(last.seal, last.seal_hash or None)
        and hash_chain_checks.has_rows_added_after(AUDIT_TRAIL, last.seal)
        and all(_passes(check, tables) for check, tables in _incremental_checks(last))
    )


def _summed_tables() -> list[Chained]:
    return [one for one in CHAINED_TABLES.values() if one is not AUDIT_TRAIL]


def _rows_in_scope(chained: Chained, last: Checkpoint) -> str:
    """SQL for the rows to audit: all static data, but only requests and records still open."""
    if chained is REQUESTS:
        return f"({_within(chained.table, 'id', last.requests)}) AS watched"
    if chained.key == "request_id":
        return f"({_within(chained.table, 'request_id', last.requests)}) AS watched"
    return chained.table


def _incremental_checks(
    last: Checkpoint,
) -> list[tuple[reconciliation_checks.ReconciliationCheck, dict[str, str]]]:
    """Each reconciliation check, with the subqueries that replace its growing tables."""
    postings = {"ledger_posting": f"SELECT * FROM ledger_posting WHERE entry_id > {last.entry}"}
    entries = {"ledger_entry": f"SELECT * FROM ledger_entry WHERE id > {last.entry}"}
    obligations = {
        "settlement_obligation": _within("settlement_obligation", "id", last.obligations)
    }
    requests = {"depository_request": _within("depository_request", "id", last.requests)} | {
        table: _within(table, "request_id", last.requests)
        for table in ("depository_withdrawal", "depository_pledge", "repo_repo")
    }
    locks = f"""
        SELECT * FROM ledger_lockchange WHERE reason = ANY(ARRAY(
            SELECT reason FROM ledger_lockchange WHERE entry_id > {last.entry}
            UNION SELECT 'request:' || id FROM depository_request
            UNION SELECT 'earmark:' || id FROM settlement_earmark
        ))
    """
    unsettled = {
        table: f"SELECT * FROM {table} WHERE {UNSETTLED}"
        for table in ("settlement_obligation", "settlement_total")
    }
    # This collation lets PostgreSQL use the index on `kind`.
    of_the_registry = """
        SELECT * FROM depository_request
        WHERE kind COLLATE "C" IN ('lodgements', 'uplifts', 'reorganisations')
    """
    return [
        (reconciliation_checks.LOCKS, requests | {"ledger_lockchange": locks}),
        (reconciliation_checks.WITHDRAWALS, requests | postings | entries),
        (reconciliation_checks.SETTLEMENTS, obligations | postings | entries),
        (reconciliation_checks.TOTALS, unsettled),
        (reconciliation_checks.HOLDINGS, {"depository_request": of_the_registry}),
        (reconciliation_checks.DEBTS, {}),
    ]


def _passes(check: reconciliation_checks.ReconciliationCheck, tables: dict[str, str]) -> bool:
    """Run a check on subsets of its tables: a WITH query shadows the table of the same name."""
    stand_ins = ", ".join(f"{name} AS NOT MATERIALIZED ({rows})" for name, rows in tables.items())
    breaks = f"WITH {stand_ins} {check.breaks}" if tables else check.breaks
    return not full_audit.first_break(check._replace(breaks=breaks))


def _open_ranges(table: str, is_open: str) -> str:
    [(ranges,)] = execute(f"""
        SELECT range_agg(numbers)::text FROM (
            SELECT int8range(min(id), max(id) + 1) FROM (
                SELECT id, id - row_number() OVER (ORDER BY id) AS run FROM (
                    SELECT id FROM {table} WHERE {is_open} OFFSET 0
                ) AS open
            ) AS numbered GROUP BY run
            UNION ALL SELECT int8range(coalesce(max(id), 0) + 1, {2**62}) FROM {table}
        ) AS runs (numbers)
    """)
    return ranges


def _within(table: str, column: str, ranges: str) -> str:
    """SQL for the rows within the ranges. OFFSET keeps the planner to one index scan per range."""
    literal = ranges.replace("'", "''")
    return f"""
        SELECT found.* FROM unnest('{literal}'::int8multirange) AS numbers, LATERAL (
            SELECT * FROM {table}
            WHERE {column} >= lower(numbers) AND {column} < upper(numbers) OFFSET 0
        ) AS found
    """
