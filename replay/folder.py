"""Reads a replay's folder: the files that it may hold, and the order in which their rows apply."""

from datetime import datetime
from pathlib import Path
from typing import Any

from django.utils.translation import gettext_lazy as _

from core.clock import wall_clock
from core.fields import DateTime, Field
from core.refusals import Refusal
from depository.requests.field_input import Row, fields_of
from depository.requests.kinds import KINDS
from gateway.files import charsets
from gateway.uploads import action_rows
from replay import documents, outages
from replay.senders import BY
from replay.sources import RefusedRow, ReplayInputError, SourceFile, Warn, load_table

# A set-up file whose rows may have a time. Those rows are replayed at that time.
CALENDAR = "calendar"
SET_UP = ("parameters", CALENDAR, "participants", "accounts", "products", "holdings", "fees")
# At equal times, rows apply in this order. Other kinds follow by name, then documents and actions.
TIMED = (
    "rates",
    "prices",
    "cash_credits",
    "lodgements",
    "uplifts",
    "transfers",
    "security_interests",
    "withdrawals",
    "distributions",
    "reorganisations",
    "offerings",
    "trades",
    "give_ups",
    "repos",
    "repo_orders",
    "facilitations",
    "defaults",
    "fail_decisions",
    "decision_sets",
    "fills",
    "invoice_payments",
    "futures_trades",
    "futures_prices",
)
SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls")
AT = DateTime(_("At"), column="at")


class ReplayFolder:
    """A replay's files, read in full without touching the database."""

    def __init__(self, path: Path, until: datetime | None, warn: Warn) -> None:
        self.until, self.warn = until, warn
        self.set_up: list[SourceFile] = []
        self.timed: list[SourceFile] = []
        # Rows that are invalid whatever the books hold.
        self.refusals: list[RefusedRow] = []
        files, order = self._files(path), _timed_names()
        self.outages = outages.read(files.pop(outages.NAME), warn) if outages.NAME in files else []
        for name, file in files.items():
            self._read(name, file)
        self.timed.sort(key=lambda source: order.index(source.name))

    def _files(self, folder: Path) -> dict[str, Path]:
        if not folder.is_dir():
            raise ReplayInputError(f"{folder} is not a folder.")
        names = (*SET_UP, *_timed_names(), outages.NAME)
        found: dict[str, Path] = {}
        for path in sorted(folder.iterdir()):
            name = path.stem.lower().removesuffix(f".{charsets.encoding_from_name(path.name)}")
            if name in names and path.suffix.lower() in SUFFIXES:
                if name in found:
                    raise ReplayInputError(
                        f"{found[name].name} and {path.name} are the same kind of file. Keep one."
                    )
                found[name] = path
            elif path.is_file() and name != "readme" and not name.startswith((".", "~$")):
                self.warn(f"{path.name} is no known kind of file, and is left out.")
        return {name: found[name] for name in names if name in found}

    def _read(self, name: str, path: Path) -> None:
        table, now = load_table(path, _fields(name), self.warn), wall_clock()
        set_up, timed = SourceFile(name, path, table.columns), SourceFile(name, path, table.columns)
        place = table.columns.index(AT.column) if AT.column in table.columns else None
        texts = ["" if place is None else cells[place] for cells in table.rows]
        moments = AT.clean_all(texts)
        for line, cells, text in zip(table.lines, table.rows, texts, strict=True):
            moment, fault = moments[text], table.faults.get(line)
            if name in SET_UP and not text:
                if fault:
                    raise ReplayInputError.at_line(path.name, line, fault)
                set_up.rows.append(Row(line, now, cells))
            elif isinstance(moment, Refusal):
                self.refusals.append(timed.refused(Row(line, now, cells), moment.about(AT.column)))
            elif not fault:
                timed.rows.append(Row(line, moment, cells))
            elif not self.until or moment <= self.until:
                self.refusals.append(timed.refused(Row(line, moment, cells), fault))
        timed.rows.sort(key=lambda row: row.at)
        if set_up.rows:
            self.set_up.append(set_up)
        if timed.rows:
            self.timed.append(timed)


def _timed_names() -> list[str]:
    sendable = {name for name, kind in KINDS.items() if not kind.internal}
    listed = [name for name in TIMED if name in sendable]
    others = sorted(sendable - {*TIMED, *SET_UP} | {CALENDAR})
    return [*listed, *others, documents.NAME, action_rows.NAME]


def _fields(name: str) -> list[Field[Any]]:
    if name == action_rows.NAME:
        return [AT, *action_rows.FIELDS]
    if name == documents.NAME:
        return [AT, documents.FILE, BY]
    if name == CALENDAR:
        return [AT.optional(), *fields_of(KINDS[name]), BY]
    return fields_of(KINDS[name]) if name in SET_UP else [AT, *fields_of(KINDS[name]), BY]
