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
from web.common import charts
from web.common.charts import HOUR
from web.templatetags.documents import as_html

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


def test_a_timeline_keeps_labels_apart_and_names_a_repeated_step_once():
    milestones = [
        Milestone("Open", NINE, "done"),
        Milestone("Batch", NINE, "done"),
        Milestone("Batch", TEN, "failed"),
    ]
    axis = charts.time_axis(Timeline("Today", milestones, TEN), ["failed"])
    opening, batches = axis["runs"]
    assert (opening["text"], batches["text"]) == ("Open", "Batch: failed")
    assert opening["y"] != batches["y"] and len(batches["marks"]) == 2
    assert axis["now"] == axis["hours"][-1][0]


def test_a_date_in_a_sentence_does_not_wrap_and_the_sentence_stays_text():
    shown = as_html(None, "<b> is due on 2026-04-15.")
    assert shown == '&lt;b&gt; is due on <span class="q-nowrap">2026-04-15.</span>'


def test_the_line_of_now_gives_way_to_a_label():
    milestones = [Milestone("Open", NINE, "done"), Milestone("Close", NINE + 9 * HOUR, "due")]

    def gaps(now):
        return charts.time_axis(Timeline("Today", milestones, now), [])["now_line"].count("m")

    assert [gaps(now) for now in (NINE, NINE + HOUR / 4, NINE + 4 * HOUR)] == [0, 1, 0]
