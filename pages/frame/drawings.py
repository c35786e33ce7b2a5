"""The geometry of charts and chains. Templates turn it into SVG."""

from collections import Counter
from decimal import Decimal
from typing import Any

from core.phrases import show
from core.sheets import Chain, Chart

WIDTH, HEIGHT = 640, 220
LEFT, RIGHT, TOP, BOTTOM = 96, 44, 12, 28
GRID_LINES, X_LABELS = 4, 5
NODE_WIDTH, NODE_HEIGHT, COLUMN, ROW = 90, 34, 210, 64


def plot(chart: Chart) -> dict[str, Any] | None:
    values = [value for _name, line in chart.lines for value in line]
    if not values:
        return None
    low, high, step = _scale(min(values), max(values))
    count = len(chart.labels)

    def x(place: int) -> int:
        span = WIDTH - LEFT - RIGHT
        return LEFT + (span * place // (count - 1) if count > 1 else span // 2)

    def y(value: Decimal) -> int:
        return int(HEIGHT - BOTTOM - (HEIGHT - TOP - BOTTOM) * (value - low) / (high - low))

    ticks = [low + step * number for number in range(int((high - low) / step) + 1)]
    every = -(-count // X_LABELS)
    return {
        "box": f"0 0 {WIDTH} {HEIGHT}",
        "left": LEFT,
        "right": WIDTH - RIGHT,
        "baseline": HEIGHT - 8,
        "grid": [(y(tick), show(tick)) for tick in ticks],
        "labels": [(x(place), show(chart.labels[place])) for place in range(0, count, every)],
        "lines": [
            (name, [(x(place), y(value), show(value)) for place, value in enumerate(line)])
            for name, line in chart.lines
        ],
    }


def _scale(low: Decimal, high: Decimal) -> tuple[Decimal, Decimal, Decimal]:
    """Round bounds around the values, and a round step between them."""
    rough = (high - low or abs(high) or Decimal(1)) / GRID_LINES
    unit = Decimal(1).scaleb(rough.adjusted())
    step = next(unit * factor for factor in (1, 2, 5, 10) if unit * factor >= rough)
    bottom = (low / step).to_integral_value("ROUND_FLOOR") * step
    top = (high / step).to_integral_value("ROUND_CEILING") * step
    return (bottom, top, step) if top > bottom else (bottom - step, top + step, step)


def diagram(chain: Chain) -> dict[str, Any]:
    """Parties in columns, by their distance from whoever is at fault."""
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
