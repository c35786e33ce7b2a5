"""The times when the depository is down."""

from collections.abc import Iterable
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from django.utils.translation import gettext_lazy as _

from core.fields import Moment
from core.refusals import Refusal
from depository.requests.reading import read_values
from rehearsal.sources import Unreadable, Warn, table_in

NAME = "outages"
FIELDS = (Moment(_("From"), column="from"), Moment(_("Until"), column="until"))


class Outage(NamedTuple):
    """Down from `start`, and up again at `end`."""

    start: datetime
    end: datetime


def read(path: Path, warn: Warn) -> list[Outage]:
    """In order, with those that overlap or touch made one."""
    table, found = table_in(path, FIELDS, warn), []
    for line, cells in zip(table.lines, table.rows, strict=True):
        if fault := table.faults.get(line):
            raise Unreadable.at_line(path.name, line, fault)
        try:
            values = read_values(FIELDS, dict(zip(table.columns, cells, strict=True)))
        except Refusal as refusal:
            raise Unreadable.at_line(path.name, line, refusal) from None
        if values["until"] <= values["from"]:
            raise Unreadable.at_line(path.name, line, "until: An outage must end after it begins.")
        found.append(Outage(values["from"], values["until"]))
    return _joined(found)


def up_from(outages: Iterable[Outage], moment: datetime) -> datetime:
    """The first moment, from this one on, at which the depository is up."""
    return next((end for start, end in outages if start <= moment < end), moment)


def _joined(outages: Iterable[Outage]) -> list[Outage]:
    joined: list[Outage] = []
    for outage in sorted(outages):
        if joined and outage.start <= joined[-1].end:
            joined[-1] = Outage(joined[-1].start, max(joined[-1].end, outage.end))
        else:
            joined.append(outage)
    return joined
