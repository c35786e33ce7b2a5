"""Rehearse market days: the real operations and the real timetable, on a simulated clock."""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, time
from heapq import merge
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

from django.utils.translation import gettext_lazy as _

from core.actors import CSD, rehearsing
from core.acts import Act, operation
from core.calendar import Time
from core.clock import combine, wall_clock
from core.fields import Field, Moment
from core.models import load_calendar
from core.refusals import Refusal
from depository.models import Request
from depository.requests import intake
from depository.requests.kinds import KINDS, BulkKind, Kind, Sender
from depository.requests.reading import Row, fields_of, read_request
from futures.listing import list_series
from gateway import action_rows
from gateway.files import limits
from gateway.files.tables import read_table
from gateway.files.writing import csv_chunks
from gateway.reports import REPORTS
from operations import timetable

SET_UP = ("parameters", "calendar", "participants", "accounts", "products", "holdings", "fees")
# At equal times, rows are applied in this order. Other kinds follow by name, and actions last.
TIMED = (
    *("rates", "prices", "cash_credits", "lodgements", "uplifts", "transfers"),
    *("security_interests", "withdrawals", "distributions", "trades", "give_ups", "repos"),
    *("facilitations", "fail_decisions", "fills", "invoice_payments"),
    *("futures_trades", "futures_prices"),
)
SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls")
AT = Moment(_("At"), column="at")


class Unreadable(Exception):
    """The replay cannot go on. The message names the file, the line and the cause."""


class Refused(NamedTuple):
    file: str
    line: int
    reference: str
    code: str
    message: str


@dataclass
class Source:
    name: str
    file: str
    columns: list[str]
    rows: list[Row]

    def refused(self, row: Row, refusal: Refusal) -> Refused:
        reference = dict(zip(self.columns, row.cells, strict=True)).get("reference", "")
        return Refused(self.file, row.line, reference, refusal.code, str(refusal))


class Replay:
    def __init__(self, folder: Path, until: datetime | None, warn: Callable[[str], object]) -> None:
        """Reads every file, and touches no database."""
        self.warn, self.until = warn, until
        self.refusals: list[Refused] = []
        others = sorted(
            name
            for name, kind in KINDS.items()
            if name not in (*SET_UP, *TIMED) and not kind.internal
        )
        files = self._files(folder, (*SET_UP, *TIMED, *others, action_rows.NAME))
        self.set_up = [self._read(name, path) for name, path in files.items() if name in SET_UP]
        self.timed = [self._read(name, path) for name, path in files.items() if name not in SET_UP]
        self.row_count = sum(len(source.rows) for source in (*self.set_up, *self.timed))

    def run(
        self, advance: Callable[[int], object] = bool, before_rows: Callable[[], object] = bool
    ) -> datetime:
        """Returns the moment at which it stopped."""
        moments = [row.at for source in self.timed for row in (*source.rows[:1], *source.rows[-1:])]
        first = min([*moments, *([self.until] if self.until else [])], default=wall_clock())
        start = combine(first.date(), time())
        for source in self.set_up:
            rows = [row._replace(at=start) for row in source.rows]
            tally = intake.submit_rows(
                rehearsing(), KINDS[source.name], source.columns, rows, advance
            )
            for row, refusal in tally.refused:
                raise Unreadable(f"{source.file}, line {row.line}: {refusal}")
            source.rows = []
        before_rows()
        last = max(moments, default=first)
        until = self.until or max(last, load_calendar().at(last.date(), Time.CLOSE))

        timetable.next_step(start)
        for source, rows in self._runs(until):
            while rows:
                due_at = self._advance_to(rows[0].at)
                # A file's rows go in together for as long as no step falls between them.
                count = bisect_left(rows, due_at, key=lambda row: row.at) if _is_bulk(source) else 1
                self._apply(source, rows[:count], advance)
                del rows[:count]
        self._advance_to(until)
        with operation(rehearsing(), until, "list_series") as act:
            list_series(act)
        return until

    def write_reports(self, folder: Path, moment: datetime) -> None:
        act = Act.of(rehearsing(), moment)
        tables = {name: (report.columns, report.rows(act)) for name, report in REPORTS.items()}
        tables["refusals"] = (list(Refused._fields), self.refusals)
        for name, (columns, rows) in tables.items():
            with (folder / f"{name}.csv").open("w", encoding="utf-8", newline="") as file:
                file.writelines(csv_chunks(columns, rows))

    def _files(self, folder: Path, names: Sequence[str]) -> dict[str, Path]:
        if not folder.is_dir():
            raise Unreadable(f"{folder} is not a folder.")
        found: dict[str, Path] = {}
        for path in sorted(folder.iterdir()):
            name = path.stem.lower()
            if name in names and path.suffix.lower() in SUFFIXES:
                if name in found:
                    raise Unreadable(
                        f"{found[name].name} and {path.name} are the same kind of file. Keep one."
                    )
                found[name] = path
            elif path.is_file() and name != "readme" and not name.startswith((".", "~$")):
                self.warn(f"{path.name} is no known kind of file, and is left out.")
        return {name: found[name] for name in names if name in found}

    def _read(self, name: str, path: Path) -> Source:
        fields: list[Field[Any]] = (
            action_rows.FIELDS if name == action_rows.NAME else fields_of(KINDS[name])
        )
        try:
            limits.require_size(path.stat().st_size)
            table = read_table(path.read_bytes(), fields if name in SET_UP else [AT, *fields])
        except (Refusal, OSError) as error:
            raise Unreadable(f"{path.name}: {error}") from None
        if table.ignored_columns:
            self.warn(
                f"{path.name}: these columns are left out: {', '.join(table.ignored_columns)}."
            )
        source, never = Source(name, path.name, table.columns, []), wall_clock()
        place = None if name in SET_UP else table.columns.index("at")
        moments = {} if place is None else AT.read_all(cells[place] for cells in table.rows)
        for line, cells in zip(table.lines, table.rows, strict=True):
            moment = never if place is None else moments[cells[place]]
            fault = moment.about("at") if isinstance(moment, Refusal) else table.faults.get(line)
            if fault and name in SET_UP:
                raise Unreadable(f"{path.name}, line {line}: {fault}")
            if isinstance(moment, Refusal):
                moment = self.until or never
            if not fault:
                source.rows.append(Row(line, moment, cells))
            elif not self.until or moment <= self.until:
                self.refusals.append(source.refused(Row(line, moment, cells), fault))
        source.rows.sort(key=lambda row: row.at)
        return source

    def _runs(self, until: datetime) -> Iterator[tuple[Source, list[Row]]]:
        """All rows in order, as runs from one file each. Rows are let go of as they are used."""

        def drained(number: int, rows: list[Row]) -> Iterator[tuple[int, Row]]:
            rows.reverse()
            while rows and rows[-1].at <= until:
                yield number, rows.pop()

        streams = [drained(number, source.rows) for number, source in enumerate(self.timed)]
        in_order = merge(*streams, key=lambda pair: pair[1].at)
        for number, run in groupby(in_order, lambda pair: pair[0]):
            yield self.timed[number], [row for _number, row in run]

    def _advance_to(self, moment: datetime) -> datetime:
        timetable.run_due(lambda: moment, rehearsal=True)
        return timetable.next_step(moment).due_at

    def _apply(self, source: Source, rows: Sequence[Row], advance: Callable[[int], object]) -> None:
        if source.name == action_rows.NAME:
            texts = dict(zip(source.columns, rows[0].cells, strict=True))
            del texts["at"]
            try:
                action_rows.take(rehearsing(texts.get("by", "").upper() or CSD), rows[0].at, texts)
            except Refusal as refusal:
                self.refusals.append(source.refused(rows[0], refusal))
            advance(1)
            return
        kind = KINDS[source.name]
        actor = rehearsing(_usual_sender(kind, source, rows[0]))
        tally = intake.submit_rows(actor, kind, source.columns, rows, advance)
        self.refusals += [source.refused(row, refusal) for row, refusal in tally.refused]


def _is_bulk(source: Source) -> bool:
    return source.name != action_rows.NAME and issubclass(KINDS[source.name], BulkKind)


def _usual_sender(kind: type[Kind], source: Source, row: Row) -> str:
    if Sender.STAFF in kind.senders:
        return CSD
    with suppress(Refusal):
        request = read_request(kind, row.at, intake.texts_of(kind, source.columns, row))
        # In one folder no two requests share a reference, whoever sends them.
        earlier = Request.objects.filter(reference=request.reference).first()
        return earlier.sender if earlier else request.owner()
    return CSD
