"""Small SVG charts with no script and nothing to fetch."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from html import escape

WIDTH, HEIGHT = 560, 340
LEFT, RIGHT, TOP, BOTTOM = 66, 18, 58, 44
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # Okabe and Ito's, for colour blindness
GREY = "#6b7280"


@dataclass(frozen=True)
class Series:
    name: str
    colour: str
    points: Sequence[tuple[float, float]]
    radii: Sequence[float] | None = None  # draws dots instead of a line


def _number(value: float) -> str:
    for size, suffix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if abs(value) >= size:
            return f"{value / size:.4g}{suffix}"
    return f"{value:.4g}"


def _text(x: float, y: float, text: str, anchor: str = "middle", more: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}" {more}>{escape(text)}</text>'


def _axis(values: Sequence[float], start: float, end: float, log: bool) -> tuple[list[float], Callable[[float], float]]:
    """Ticks, and where a value goes. A linear axis starts at zero."""
    if log:
        low, high = math.floor(math.log10(min(values))), math.ceil(math.log10(max(values)))
        return [
            10**power for power in range(low, high + 1)
        ], lambda value: start + (end - start) * (math.log10(value) - low) / max(1, high - low)
    top = max(values, default=0) or 1
    power = 10 ** math.floor(math.log10(top / 5))
    step = next(power * lead for lead in (1, 2, 5, 10) if power * lead * 6 >= top)
    ticks = [step * number for number in range(math.ceil(top / step - 1e-9) + 1)]
    return ticks, lambda value: start + (end - start) * value / ticks[-1]


def _svg(title: str, parts: Sequence[str]) -> str:
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {HEIGHT}" role="img" font-size="12" '
        f'font-family="sans-serif" fill="#1f2937"><title>{escape(title)}</title>'
        '<rect width="100%" height="100%" fill="white"/>'
        + _text(8, 18, title, "start", 'font-size="15" font-weight="bold"')
        + "".join(parts)
        + "</svg>"
    )


def _grid_line(x1: float, y1: float, x2: float, y2: float) -> str:
    return f'<path d="M{x1:.1f} {y1:.1f}L{x2:.1f} {y2:.1f}" stroke="#e5e7eb"/>'


def plot(title: str, x_label: str, y_label: str, series: Sequence[Series], log: bool = False) -> str:
    points = [point for one in series for point in one.points]
    x_ticks, x_at = _axis([x for x, _ in points], LEFT, WIDTH - RIGHT, log)
    y_ticks, y_at = _axis([y for _, y in points], HEIGHT - BOTTOM, TOP, log)
    parts = [
        _text((LEFT + WIDTH - RIGHT) / 2, HEIGHT - 6, x_label),
        _text(-(TOP + HEIGHT - BOTTOM) / 2, 16, y_label, more='transform="rotate(-90)"'),
    ]
    for tick in x_ticks:
        x = x_at(tick)
        parts += _grid_line(x, TOP, x, HEIGHT - BOTTOM), _text(x, HEIGHT - BOTTOM + 16, _number(tick))
    for tick in y_ticks:
        y = y_at(tick)
        parts += _grid_line(LEFT, y, WIDTH - RIGHT, y), _text(LEFT - 6, y + 4, _number(tick), "end")
    key_x, key_y = 8.0, 35
    for one in series:
        if key_x + 7 * len(one.name) > WIDTH - RIGHT:
            key_x, key_y = 8, key_y + 15
        parts.append(_text(key_x, key_y, f"■ {one.name}", "start", f'fill="{one.colour}"'))
        key_x += 7 * len(one.name) + 24
        placed = [(round(x_at(x), 1), round(y_at(y), 1)) for x, y in one.points]
        if one.radii is None:
            line = " ".join(f"{x},{y}" for x, y in placed)
            parts.append(f'<polyline points="{line}" fill="none" stroke="{one.colour}" stroke-width="2"/>')
        else:
            parts += (
                f'<circle cx="{x}" cy="{y}" r="{radius:.1f}" fill="{one.colour}" opacity=".55"/>'
                for (x, y), radius in zip(placed, one.radii, strict=True)
            )
    return _svg(title, parts)


@dataclass(frozen=True)
class Bar:
    name: str
    colour: str
    value: float | None
    interval: tuple[float, float] | None = None


def bars(title: str, label: str, rows: Sequence[Bar]) -> str:
    left, top = 140, 36
    ticks, x_at = _axis([max(row.interval or (row.value or 0,)) for row in rows], left, WIDTH - RIGHT, log=False)
    parts, pitch = [_text((left + WIDTH - RIGHT) / 2, HEIGHT - 6, label)], (HEIGHT - BOTTOM - top) / len(rows)
    for tick in ticks:
        x = x_at(tick)
        parts += _grid_line(x, top, x, HEIGHT - BOTTOM), _text(x, HEIGHT - BOTTOM + 16, _number(tick))
    for index, row in enumerate(rows):
        y = top + pitch * (index + 0.5)
        parts.append(_text(left - 8, y + 4, row.name, "end"))
        if row.value is not None:
            parts.append(f'<path d="M{left} {y:.1f}H{x_at(row.value):.1f}" stroke="{row.colour}" stroke-width="22"/>')
        if row.interval:
            low, high = map(x_at, row.interval)
            shape = f"M{low:.1f} {y - 6:.1f}v12m0 -6H{high:.1f}m0 -6v12"
            parts.append(f'<path d="{shape}" stroke="#111827" stroke-width="1.5" fill="none"/>')
    return _svg(title, parts)
