"""Computes the geometry of charts, timelines and chains of fails, which templates draw as SVG."""

from collections import Counter, defaultdict
from collections.abc import Collection
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from itertools import pairwise
from math import ceil
from zlib import crc32

from core.calendar import DAY
from core.clock import combine, local
from core.documents import Chain, Chart, Timeline
from core.messages import format_value

WIDTH, HEIGHT = 640, 220
LEFT, RIGHT, TOP, BOTTOM = 96, 44, 12, 28
GRID_LINES, X_LABELS = 4, 6
TIME_STEPS = [
    *(timedelta(minutes=count) for count in (1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720)),
    *(timedelta(days=count) for count in (1, 2, 7, 14, 28, 91, 182)),
]
# SVG cannot fit a box to its text, so the box is sized for wide letters.
LETTER_WIDTH, LINE_HEIGHT, PADDING = 7, 16, 8
NODE_WIDTH, NODE_HEIGHT, COLUMN, ROW = 90, 34, 210, 64
AXIS_WIDTH, AXIS_MARGIN, LANE, DOT, NARROW_LETTER = 1080, 42, 20, 4, 6.3
HOUR = timedelta(hours=1)


def plot(chart: Chart) -> dict[str, object] | None:
    values = [value for _name, line in chart.lines for value in line]
    if not values:
        return None
    low, high, step = _scale(min(values), max(values))
    moments = [_moment(one) for one in chart.times]
    first, last = moments[0], moments[-1]

    def x(moment: datetime) -> float:
        share = (moment - first) / (last - first) if last > first else 0.5
        return round(LEFT + (WIDTH - LEFT - RIGHT) * share, 1)

    def y(value: Decimal) -> int:
        return int(HEIGHT - BOTTOM - (HEIGHT - TOP - BOTTOM) * (value - low) / (high - low))

    xs = [x(moment) for moment in moments]
    ys = [[y(value) for value in line] for _name, line in chart.lines]
    # Each point's hover area reaches halfway to its neighbours.
    edges = [LEFT - PADDING, *(round((a + b) / 2, 1) for a, b in pairwise(xs)), WIDTH]
    ticks = [low + step * number for number in range(int((high - low) / step) + 1)]
    has_hours = isinstance(chart.times[0], datetime)
    return {
        "id": f"chart-{crc32(str(chart.title).encode())}",
        "box": f"0 0 {WIDTH} {HEIGHT}",
        "left": LEFT,
        "right": WIDTH - RIGHT,
        "top": TOP,
        "bottom": HEIGHT - BOTTOM,
        "baseline": HEIGHT - 8,
        "grid": [(y(tick), format_value(tick)) for tick in ticks],
        "labels": [(x(at), label) for at, label in _time_labels(first, last, has_hours)],
        "lines": [
            (name, _path(xs, line, chart.steps))
            for (name, _values), line in zip(chart.lines, ys, strict=True)
        ],
        "points": [
            {
                "x": at,
                "ys": [line[place] for line in ys],
                "left": edges[place],
                "width": round(edges[place + 1] - edges[place], 1),
                **_tip(chart, place, at),
            }
            for place, at in enumerate(xs)
        ],
    }


def _moment(when: date) -> datetime:
    return local(when) if isinstance(when, datetime) else combine(when, time())


def _path(xs: list[float], ys: list[int], steps: bool) -> str:
    start, *rest = zip(xs, ys, strict=True)
    moves = (f"H{x}V{y}" if steps else f"L{x} {y}" for x, y in rest)
    return f"M{start[0]} {start[1]}{''.join(moves)}"


def _time_labels(first: datetime, last: datetime, has_hours: bool) -> list[tuple[datetime, str]]:
    """Axis labels at round, evenly spaced times. A midnight is labelled with its date."""
    span = last - first
    fitting = (one for one in TIME_STEPS if span < one * X_LABELS and (has_hours or one >= DAY))
    step = next(fitting, DAY * (span.days // X_LABELS + 1))
    midnight = combine(first.date(), time())
    if step >= DAY and midnight < first:
        midnight += DAY
    counts = range(-((midnight - first) // step), (last - midnight) // step + 1)
    ticks = [midnight + step * count for count in counts]
    labels = [(at, format_value(at.date() if at.time() == time() else at.time())) for at in ticks]
    return (
        labels if span and labels else [(first, format_value(first if has_hours else first.date()))]
    )


def _tip(chart: Chart, place: int, x: float) -> dict[str, object]:
    """A point's tooltip, placed on whichever side of the point has more room."""
    texts = [
        format_value(chart.times[place]),
        *(f"{name}: {format_value(line[place])}" for name, line in chart.lines),
    ]
    width = max(map(len, texts)) * LETTER_WIDTH + 2 * PADDING
    left = x + PADDING if x < WIDTH / 2 else x - PADDING - width
    return {
        "said": "; ".join(texts),
        "texts": [(LINE_HEIGHT * number, text) for number, text in enumerate(texts, 1)],
        "tip_left": round(max(0, min(left, WIDTH - width)), 1),
        "tip_width": width,
        "tip_height": LINE_HEIGHT * len(texts) + PADDING,
    }


def _scale(low: Decimal, high: Decimal) -> tuple[Decimal, Decimal, Decimal]:
    """Round bounds around the values, and a round step between them."""
    rough = (high - low or abs(high) or Decimal(1)) / GRID_LINES
    unit = Decimal(1).scaleb(rough.adjusted())
    step = next(unit * factor for factor in (1, 2, 5, 10) if unit * factor >= rough)
    bottom = (low / step).to_integral_value("ROUND_FLOOR") * step
    top = (high / step).to_integral_value("ROUND_CEILING") * step
    return (bottom, top, step) if top > bottom else (bottom - step, top + step, step)


def time_axis(timeline: Timeline, troubles: Collection[str]) -> dict[str, object] | None:
    """Lay out a day. Milestones of one name form a run, in the first lane that has room for it.

    A status among `troubles` is added to the label, so that colour alone does not tell it.
    """
    if not (milestones := timeline.milestones):
        return None
    first = local(min(one.starts for one in milestones)).replace(minute=0, second=0)
    hours = ceil((max(one.ends or one.starts for one in milestones) - first) / HOUR) or 1

    def x(moment: datetime) -> int:
        return round(AXIS_MARGIN + (AXIS_WIDTH - 2 * AXIS_MARGIN) * (moment - first) / HOUR / hours)

    # Before the day's first step and after its last, "now" waits at that end of the axis.
    now = x(min(max(timeline.now, first), first + HOUR * hours))
    by_label = defaultdict(list)
    for one in milestones:
        by_label[str(one.label)].append(one)
    lanes: defaultdict[int, list[tuple[float, float]]] = defaultdict(list)
    runs, crossed = [], set()
    for label, run in by_label.items():
        worst = next((one for one in run if one.status in troubles), None)
        text = f"{label}: {worst.badge}" if worst else label
        when = run[0]._replace(ends=run[-1].starts).hours if run[1:] else run[0].hours
        spans = [(x(one.starts) - DOT, x(one.ends or one.starts) + DOT) for one in run]
        left, right = spans[0][0] - DOT, spans[-1][1] + DOT
        room = len(f"{when} {text}") * NARROW_LETTER
        fits = right + room <= AXIS_WIDTH
        start, end = (left, right + room) if fits else (left - room, right)
        lane = 0
        while any(start <= to and since <= end for since, to in lanes[lane]):
            lane += 1
        lanes[lane].append((start, end))
        if start <= now <= end and not left <= now <= right:
            crossed.add(lane)
        runs.append(
            {
                "y": (lane + 2) * LANE - DOT,
                "marks": [(one, a, b - a) for one, (a, b) in zip(run, spans, strict=True)],
                "when": when,
                "text": text,
                "status": (worst or run[-1]).status,
                "x": right if fits else left,
                "anchor": "start" if fits else "end",
            }
        )
    ticks = [first + HOUR * number for number in range(hours + 1)]
    height = (len(lanes) + 1) * LANE + PADDING
    return {
        "box": f"0 0 {AXIS_WIDTH} {height}",
        "hours": [(x(at), f"{at:%H:%M}" if abs(x(at) - now) > 56 else "") for at in ticks],
        "now": now,
        # Its line gives way to the labels that it would run through.
        "now_line": "M0 0"
        + "".join(f"V{(lane + 1) * LANE + PADDING}m0 {LINE_HEIGHT}" for lane in sorted(crossed))
        + f"V{height}",
        "runs": runs,
    }


def diagram(chain: Chain) -> dict[str, object]:
    """Lay out a chain of fails: parties in columns, by their distance from the party at fault."""
    depths = dict.fromkeys(chain.culprits, 0)
    for _round in chain.arrows:
        for source, target, _label in chain.arrows:
            if source in depths:
                depths.setdefault(target, depths[source] + 1)
    places, filled = {}, Counter[int]()
    for party in dict.fromkeys(
        party for source, target, _label in chain.arrows for party in (source, target)
    ):
        depth = depths.get(party, 0)
        places[party] = (10 + depth * COLUMN, 14 + filled[depth] * ROW)
        filled[depth] += 1
    labels: dict[tuple[str, str], list[str]] = {}
    for source, target, label in chain.arrows:
        labels.setdefault((source, target), []).append(label)
    arrows = []
    for (source, target), names in labels.items():
        (x1, y1), (x2, y2) = places[source], places[target]
        x1, y1, y2 = x1 + NODE_WIDTH, y1 + NODE_HEIGHT // 2, y2 + NODE_HEIGHT // 2
        x2 += 0 if x2 > x1 else NODE_WIDTH
        arrows.append(
            (
                x1,
                y1,
                x2,
                y2,
                (x1 + x2) // 2,
                (y1 + y2) // 2 - 6,
                ", ".join(names[:2]) + "…" * (len(names) > 2),
            )
        )
    return {
        "width": max(filled, default=0) * COLUMN + NODE_WIDTH + 60,
        "height": max(filled.values(), default=1) * ROW,
        "nodes": [(party, x, y, party in chain.culprits) for party, (x, y) in places.items()],
        "arrows": arrows,
    }
