"""Each close audits what has come since the last sound audit, and what was still open then.

This only screens. Whatever looks wrong is left to the full audit to confirm and to name, so a
false alarm costs time and nothing else. A change to finished business waits for the weekly one.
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
# The operation and the subject under which the audit trail has each weekly audit.
WEEKLY, SUBJECT = "full_audit", "books"
# A close reads the whole of each table up to this size, so that its cost stays bounded.
MOST_BYTES_AT_A_CLOSE = 50_000_000
POSITIONS = "ledger_position"
UNSETTLED = "status IN ('pending', 'escalated')"
CHAIN_TRUNCATED = "The journal or the history no longer leads through the last audit's hashes."


def audit_close(now: datetime) -> str | None:
    """The first fault, if there is one."""
    return _audit(now, in_full=False)


def audit_in_full_if_due(now: datetime) -> None:
    """In technology time, and apart from the timetable, since it takes longer each year."""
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
            act.audit(SUBJECT, msg("The full audit found the books sound."))


def _audit(now: datetime, *, in_full: bool) -> str | None:
    with snapshot():
        last = Checkpoint.objects.order_by("pk").last()
        is_cut_short = bool(last and not _is_in_the_chains(last))
        here = _checkpoint(now)
        in_full = in_full or not last or is_cut_short or not _is_sound_between(last, here)
        faults = full_audit.history_faults() if in_full else []
        here.is_full, is_reached = in_full, not faults
        faults += [CHAIN_TRUNCATED] * is_cut_short + full_audit.register_faults()
        faults += full_audit.checksum_faults(None if in_full else MOST_BYTES_AT_A_CLOSE)
    checksums.compact()
    if is_reached:
        here.save()
    return next(iter(faults), None)


def _checkpoint(now: datetime) -> Checkpoint:
    entry = Entry.objects.order_by("pk").last() or Entry(id=0, hash=GENESIS)
    seal = ChainLink.objects.exclude(number=None).order_by("number").last() or ChainLink(
        number=0, hash=""
    )
    point = Checkpoint(
        at=now,
        entry=entry.pk,
        entry_hash=entry.hash,
        seal=seal.number or 0,
        seal_hash=seal.hash,
        obligations=_open_ranges("settlement_obligation", UNSETTLED),
        requests=_open_ranges("depository_request", "is_open"),
    )
    point.sums = {POSITIONS: str(journal.sum_of_positions())} | {
        one.table: str(hash_chain_checks.sum_of_states(one, _rows_in_scope(one, point)))
        for one in _summed()
    }
    return point


def _is_in_the_chains(last: Checkpoint) -> bool:
    entry = Entry.objects.filter(pk=last.entry, hash=last.entry_hash)
    seal = ChainLink.objects.filter(number=last.seal, hash=last.seal_hash)
    return (not last.entry or entry.exists()) and (not last.seal or seal.exists())


def _is_sound_between(last: Checkpoint, here: Checkpoint) -> bool:
    sums = {POSITIONS: int(here.sums[POSITIONS]) - journal.sum_of_changes_after(last.entry)}
    for one in _summed():
        rows = _rows_in_scope(one, last)
        is_summed = rows == _rows_in_scope(one, here)
        total = (
            int(here.sums[one.table]) if is_summed else hash_chain_checks.sum_of_states(one, rows)
        )
        sums[one.table] = total - hash_chain_checks.sum_of_changes(one, rows, last.seal)
    return (
        {table: str(total) for table, total in sums.items()} == last.sums
        and not journal.first_broken_entry(last.entry, last.entry_hash)
        and not hash_chain_checks.first_broken_seal(last.seal, last.seal_hash or None)
        and hash_chain_checks.has_rows_added_after(AUDIT_TRAIL, last.seal)
        and all(_passes(tie, tables) for tie, tables in _incremental_checks(last))
    )


def _summed() -> list[Chained]:
    return [one for one in CHAINED_TABLES.values() if one is not AUDIT_TRAIL]


def _rows_in_scope(sealed: Chained, last: Checkpoint) -> str:
    """All of the register, but only the requests and contracts that were not yet finished."""
    if sealed is REQUESTS:
        return f"({_within(sealed.table, 'id', last.requests)}) AS watched"
    if sealed.key == "request_id":
        return f"({_within(sealed.table, 'request_id', last.requests)}) AS watched"
    return sealed.table


def _incremental_checks(
    last: Checkpoint,
) -> list[tuple[reconciliation_checks.ReconciliationCheck, dict[str, str]]]:
    """Each tie, with the rows that stand in for the tables that grow."""
    postings = {"ledger_posting": f"SELECT * FROM ledger_posting WHERE entry_id > {last.entry}"}
    entries = {"ledger_entry": f"SELECT * FROM ledger_entry WHERE id > {last.entry}"}
    obligations = {
        "settlement_obligation": _within("settlement_obligation", "id", last.obligations)
    }
    papers = {"depository_request": _within("depository_request", "id", last.requests)} | {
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
    # With this collation the index of kinds serves.
    of_the_registry = """
        SELECT * FROM depository_request
        WHERE kind COLLATE "C" IN ('lodgements', 'uplifts', 'reorganisations')
    """
    return [
        (reconciliation_checks.LOCKS, papers | {"ledger_lockchange": locks}),
        (reconciliation_checks.WITHDRAWALS, papers | postings | entries),
        (reconciliation_checks.SETTLEMENTS, obligations | postings | entries),
        (reconciliation_checks.TOTALS, unsettled),
        (reconciliation_checks.HOLDINGS, {"depository_request": of_the_registry}),
        (reconciliation_checks.DEBTS, {}),
    ]


def _passes(tie: reconciliation_checks.ReconciliationCheck, tables: dict[str, str]) -> bool:
    """A WITH query hides the table of its name from all that follows it."""
    stand_ins = ", ".join(f"{name} AS NOT MATERIALIZED ({rows})" for name, rows in tables.items())
    breaks = f"WITH {stand_ins} {tie.breaks}" if tables else tie.breaks
    return not full_audit.first_break(tie._replace(breaks=breaks))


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
    """OFFSET keeps the planner to one index scan for each range."""
    literal = ranges.replace("'", "''")
    return f"""
        SELECT found.* FROM unnest('{literal}'::int8multirange) AS numbers, LATERAL (
            SELECT * FROM {table}
            WHERE {column} >= lower(numbers) AND {column} < upper(numbers) OFFSET 0
        ) AS found
    """
