"""Refuses undated trades whose `at` is on an earlier day.

A live import ignores the `at` column, so an old file would otherwise pass for today's trades.
"""

from collections.abc import Mapping
from datetime import datetime

from django.utils.translation import gettext_lazy as _

from core.actors import Actor
from core.clock import day_of
from core.fields import DateTime
from core.refusals import Invalid, Refusal
from gateway.files.tables import Table
from settlement.kinds.trades import TradeCapture
from settlement.models import Obligation

AT = DateTime(_("At"), column="at").optional()


def stale_refusals(
    sender: Actor, now: datetime, undated: Mapping[int, tuple[str, str]]
) -> dict[int, Refusal]:
    """Refusals by line. `undated` has the reference and `at` of each row with no trade date."""
    earlier = {text for text in {at for _name, at in undated.values()} if _is_earlier(text, now)}
    prefix = TradeCapture.prefix_of(sender.party)
    old = {line: prefix + name.strip() for line, (name, at) in undated.items() if at in earlier}
    # A file that is sent again remains a harmless duplicate.
    known = Obligation.objects.filter(reference__any=list(old.values()))
    taken = set(known.values_list("reference", flat=True)) if old else set()
    fault = Invalid(
        "The time in the column “at” is on an earlier day. State the trade date.",
        field="trade_date",
    )
    return {line: fault for line, reference in old.items() if reference not in taken}


def mark_stale_rows(sender: Actor, now: datetime, table: Table) -> None:
    """Mark the faults in a table that was read with `AT`, and take that column out."""
    if AT.column not in table.columns:
        return
    name, at = map(table.columns.index, ("reference", AT.column))
    dated = table.columns.index("trade_date") if "trade_date" in table.columns else None
    undated = {
        line: (cells[name], cells[at])
        for line, cells in zip(table.lines, table.rows, strict=True)
        if dated is None or not cells[dated].strip()
    }
    table.faults = stale_refusals(sender, now, undated) | table.faults
    table.rows = [cells[:at] + cells[at + 1 :] for cells in table.rows]
    del table.columns[at]


def _is_earlier(text: str, now: datetime) -> bool:
    try:
        moment = AT.clean(text)
    except Refusal:
        return False
    return bool(moment and day_of(moment) < day_of(now))
