"""Runs a replay: market days through the real operations and timetable, on a simulated clock."""

from bisect import bisect_left
from collections import deque
from collections.abc import Callable, Iterator
from datetime import datetime, time, timedelta
from heapq import merge
from itertools import groupby
from pathlib import Path

from core.actors import replay_actor
from core.acts import Act, operation
from core.calendar import Time
from core.clock import combine, wall_clock
from core.models import load_calendar
from depository.recycling import work_limit
from depository.requests.field_input import Row
from futures.listing import list_series
from gateway.files.writing import csv_chunks
from gateway.reports import REPORTS
from operations.timetable import scheduler
from replay.folder import ReplayFolder
from replay.outages import next_uptime
from replay.sources import RefusedRow, ReplayInputError, SourceFile, Warn
from replay.submission import ProgressCallback, submit_source_rows


class Replay:
    def __init__(self, folder: Path, until: datetime | None, warn: Warn) -> None:
        """Read every file, without touching the database."""
        self.folder, self.until = ReplayFolder(folder, until, warn), until
        self.refusals = list(self.folder.refusals)
        self.row_count = sum(len(one.rows) for one in (*self.folder.set_up, *self.folder.timed))
        self.outages_ahead = deque(self.folder.outages)

    @work_limit.unlimited()
    def run(
        self, advance: ProgressCallback = bool, before_rows: Callable[[], object] = bool
    ) -> datetime:
        """Replay the rows, and return the simulated time at which the replay stopped."""
        moments = [source.rows[end].at for source in self.folder.timed for end in (0, -1)]
        moments += [moment for outage in self.folder.outages for moment in outage]
        first = min([*moments, *([self.until] if self.until else [])], default=wall_clock())
        start = combine(first.date(), time())
        self._set_up(start, advance)
        before_rows()
        last = max(moments, default=first)

        scheduler.next_step(start)
        for source, rows in self._runs(self.until or last):
            while rows:
                due_at = self._advance_to(rows[0].at)
                # A file's rows are submitted together as long as no timetable step falls between
                # them.
                count = bisect_left(rows, due_at, key=lambda row: row.at)
                self.refusals += submit_source_rows(source, rows[:count], advance)
                del rows[:count]
        until = self.until or max(last, load_calendar().at(last.date(), Time.CLOSE))
        self._advance_to(until)
        with operation(replay_actor(), until, "list_series") as act:
            list_series(act)
        return until

    def write_reports(self, folder: Path, moment: datetime) -> None:
        act = Act.of(replay_actor(), moment)
        tables = {name: (report.columns, report.rows(act)) for name, report in REPORTS.items()}
        tables["refusals"] = (list(RefusedRow._fields), self.refusals)
        for name, (columns, rows) in tables.items():
            with (folder / f"{name}.csv").open("w", encoding="utf-8", newline="") as file:
                file.writelines(csv_chunks(columns, rows))

    def _set_up(self, start: datetime, advance: ProgressCallback) -> None:
        for source in self.folder.set_up:
            for refused in submit_source_rows(
                source, [row._replace(at=start) for row in source.rows], advance
            ):
                raise ReplayInputError.at_line(refused.file, refused.line, refused.message)
            source.rows = []

    def _runs(self, until: datetime) -> Iterator[tuple[SourceFile, list[Row]]]:
        """All rows in time order, grouped into runs from one file. Used rows are freed."""

        def drained(number: int, rows: list[Row]) -> Iterator[tuple[int, Row]]:
            rows.reverse()
            while rows and next_uptime(self.folder.outages, rows[-1].at) <= until:
                yield number, rows.pop()

        streams = [drained(number, source.rows) for number, source in enumerate(self.folder.timed)]
        in_order = merge(*streams, key=lambda pair: pair[1].at)
        for number, run in groupby(in_order, lambda pair: pair[0]):
            yield self.folder.timed[number], [self._as_it_arrives(row) for _number, row in run]

    def _as_it_arrives(self, row: Row) -> Row:
        """Delay a row that falls in an outage until its end, as a sender that retries would."""
        arrives_at = next_uptime(self.folder.outages, row.at)
        return row if arrives_at == row.at else row._replace(at=arrives_at)

    def _advance_to(self, moment: datetime) -> datetime:
        """Run the timetable up to the moment. Returns when its next step is due."""
        while self.outages_ahead and self.outages_ahead[0].start <= moment:
            start, end = self.outages_ahead[0]
            _run_steps(start - timedelta.resolution, on_time=True)
            if moment < end:
                return end
            scheduler.record_outage(start, end)
            _run_steps(end, on_time=False)
            self.outages_ahead.popleft()
        _run_steps(moment, on_time=True)
        return scheduler.next_step(moment).due_at


def _run_steps(until: datetime, *, on_time: bool) -> None:
    scheduler.run_due(lambda: until, is_replay=on_time)
