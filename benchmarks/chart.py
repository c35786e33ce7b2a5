"""Draw a grouped bar chart as SVG, for the manual."""

from collections.abc import Mapping, Sequence
from decimal import Decimal

COLOURS = ("#c98a1b", "#0b4f6c", "#9fb1bc")
WIDTH, LEFT, TOP, BAR, GAP, LONGEST = 720, 150, 64, 14, 14, 500


def bars(title: str, series: Sequence[str], groups: Mapping[str, Sequence[Decimal]]) -> str:
    scale = LONGEST / max(value for values in groups.values() for value in values)
    parts = [f'<text x="12" y="24" font-size="15" font-weight="600">{title}</text>']
    for place, (name, colour) in enumerate(zip(series, COLOURS, strict=True)):
        parts += _bar(LEFT + 130 * place, 36, BAR, colour, name)
    y = TOP
    for name, values in groups.items():
        parts.append(f'<text x="{LEFT - 10}" y="{y + 25}" text-anchor="end">{name}</text>')
        for value, colour in zip(values, COLOURS, strict=True):
            parts += _bar(LEFT, y, round(value * scale), colour, f"{value:.2f}")
            y += BAR
        y += GAP
    opening = (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {y}" width="{WIDTH}" '
        'font-family="sans-serif" font-size="12" fill="#1b262e">'
    )
    background = '<rect width="100%" height="100%" fill="#fff"/>'
    return "\n".join([opening, background, *parts, "</svg>\n"])


def _bar(x: int, y: int, length: int, colour: str, label: str) -> list[str]:
    return [
        f'<rect x="{x}" y="{y}" width="{length}" height="{BAR - 2}" fill="{colour}"/>',
        f'<text x="{x + length + 6}" y="{y + 10}">{label}</text>',
    ]
