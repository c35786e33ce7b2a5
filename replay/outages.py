"""Reads a replay's outages.csv: the periods in which the depository is down."""

from collections.abc import Iterable
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from django.utils.translation import gettext_lazy as _

from core.fields import DateTime
from core.refusals import Refusal
from depository.requests.field_input import read_values
from replay.sources import ReplayInputError, Warn, load_table

NAME = "outages"
FIELDS = (DateTime(_("From"), column="from"), DateTime(_("Until"), column="until"))


class OutageWindow(NamedTuple):
    """Down from `start`, and up again at `end`."""

    start: datetime
    end: datetime


def read(path: Path, warn: Warn) -> list[OutageWindow]:
    """The outages in order, with overlapping or adjacent ones merged."""
    table, found = load_table(path, FIELDS, warn), []
    for line, cells in zip(table.lines, table.rows, strict=True):
        if fault := table.faults.get(line):
            raise ReplayInputError.at_line(path.name, line, fault)
        try:
            values = read_values(FIELDS, dict(zip(table.columns, cells, strict=True)))
        except Refusal as refusal:
            raise ReplayInputError.at_line(path.name, line, refusal) from None
        if values["until"] <= values["from"]:
            raise ReplayInputError.at_line(
                path.name, line, "until: An outage must end after it begins."
            )
        found.append(OutageWindow(values["from"], values["until"]))
    return _joined(found)


def next_uptime(outages: Iterable[OutageWindow], moment: datetime) -> datetime:
    """The first moment, from this one on, at which the depository is up."""
    return next((end for start, end in outages if start <= moment < end), moment)


def _joined(outages: Iterable[OutageWindow]) -> list[OutageWindow]:
    joined: list[OutageWindow] = []
    for outage in sorted(outages):
        if joined and outage.start <= joined[-1].end:
            joined[-1] = OutageWindow(joined[-1].start, max(joined[-1].end, outage.end))
        else:
            joined.append(outage)
    return joined
