"""Blocks that are drawings on a page are still there, as text, in its files."""

from core.documents import (
    Badge,
    Document,
    Figures,
    Milestone,
    Progress,
    Stage,
    Steps,
    Tile,
    Timeline,
)
from core.parsing import parse_datetime

NINE, TEN = parse_datetime("2026-04-15 09:00"), parse_datetime("2026-04-15 10:00")


def test_a_file_has_what_each_drawing_shows():
    blocks = [
        Figures([("Fails", 2), Tile("Settled", 5, "of 7")]),
        Progress("By value", 999, 1000),
        Steps("Progress", [Stage("Approval", "current", "CSD", TEN)]),
        Timeline("Today", [Milestone("Main cycle", NINE, "done", TEN)], TEN),
    ]
    figures, progress, steps, timeline = Document("Page", blocks).for_file()
    assert figures.pairs == [("Fails", 2), ("Settled", 5), ("", "of 7")]
    assert progress.pairs == [("By value", "99%")]
    assert steps.rows == [("Approval", Badge("current"), "CSD", TEN, None)]
    assert timeline.rows == [("09:00–10:00", "Main cycle", Badge("done"), None)]
