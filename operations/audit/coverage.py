"""Which database columns the audit covers, and how.

Every column that is not listed here is covered by its table's checksum.
"""

from collections import defaultdict

from django.apps import apps
from django.db.migrations import Migration

from core import checksums
from core.checksums import ChecksummedTable
from core.database import execute
from core.hash_chain import CHAINED_TABLES

# Column names by table. `ALL` stands for every column.
Columns = dict[str, tuple[str, ...]]
ALL = ("*",)

UNAUDITED: Columns = {
    # Nothing refers to these ids. The order of postings and locks is in their entry's hash.
    **dict.fromkeys(("ledger_posting", "ledger_lockchange", "ledger_position"), ("id",)),
    **dict.fromkeys(("settlement_total", "core_seal", "core_checksum"), ("id",)),
    # This table is empty at every commit.
    "ledger_netahead": ALL,
    # The forecast is rebuilt after every change, and no rule depends on it.
    **dict.fromkeys(("operations_forecast", "operations_need", "operations_risk"), ALL),
    "operations_lostreceipts": ALL,
    # Forging a session takes the secret key, and the audit trail records every sign-in.
    "django_session": ALL,
    **dict.fromkeys(("axes_accessattempt", "axes_accessattemptexpiration"), ALL),
    **dict.fromkeys(("axes_accesslog", "axes_accessfailurelog"), ALL),
    # Rights come from roles. Django's own permissions, and its admin's log, are not used.
    **dict.fromkeys(("auth_group", "auth_group_permissions", "auth_permission"), ALL),
    **dict.fromkeys(("depository_user_groups", "depository_user_user_permissions"), ALL),
    **dict.fromkeys(("django_admin_log", "django_content_type"), ALL),
}
# In addition to the columns of `CHAINED_TABLES`, which are compared with the history.
AUDITED_ELSEWHERE: Columns = {
    # Covered by the hash chains of the journal and the history.
    "ledger_entry": ("at", "cause", "reference", "hash"),
    "ledger_posting": ("entry_id", "source", "destination", "asset", "quantity", "reference"),
    "ledger_lockchange": ("entry_id", "holder", "asset", "change", "reason"),
    "core_seal": ("source", "changes", "number", "hash"),
    "core_auditrecord": ("id", "at"),
    # Recomputed from the rows that they sum.
    "ledger_position": ("holder", "asset", "balance", "locked", "is_cash", "sort", "old_deficit"),
    "settlement_total": (
        *("party", "settlement_date", "currency", "stream", "status"),
        *("count", "value_minor", "need_minor", "checksum"),
    ),
    "core_checksum": ("source", "count", "total", "weighted"),
}


def primary_keys() -> dict[str, str]:
    """The primary key column of each of Qoima's tables."""
    models = apps.get_models(include_auto_created=True)
    return {model._meta.db_table: str(model._meta.pk.column) for model in models}


def columns() -> dict[str, dict[str, str]]:
    """Each table's columns and their SQL types, read from the database."""
    found: dict[str, dict[str, str]] = defaultdict(dict)
    for table, column, column_type in execute(
        """
        SELECT name, attname, format_type(atttypid, atttypmod)
        FROM unnest(%s::text[]) AS name JOIN pg_attribute ON attrelid = to_regclass(name)
        WHERE attnum > 0 AND NOT attisdropped ORDER BY name COLLATE "C", attname
        """,
        list(primary_keys()),
    ):
        found[table][column] = column_type
    return found


def is_audited(table: str, column: str) -> bool:
    return not {column, *ALL} & {*UNAUDITED.get(table, ())}


def checksummed_tables() -> list[ChecksummedTable]:
    found, key_of = [], primary_keys()
    for table, column_types in columns().items():
        chained = CHAINED_TABLES[table].columns if table in CHAINED_TABLES else ()
        checked = {*chained, *AUDITED_ELSEWHERE.get(table, ())}
        if left := {one for one in column_types if is_audited(table, one) and one not in checked}:
            left.add(key_of[table])
            found.append(
                ChecksummedTable(
                    table, key_of[table], {c: column_types[c] for c in column_types if c in left}
                )
            )
    return found


def before_migrating(plan: list[tuple[Migration, bool]], **_details: object) -> None:
    if plan:
        checksums.suspend()


def after_migrating(**_details: object) -> None:
    checksums.resume(checksummed_tables())
