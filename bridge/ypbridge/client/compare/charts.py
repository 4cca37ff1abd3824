"""The report's charts, as SVG that needs no script. Every label is escaped here."""

import math
from collections.abc import Callable, Sequence
from html import escape

from ypbridge.client.compare.report import Latency

COLOURS = ("#0b6bcb", "#d9730d", "#2a9069", "#9256c7", "#c23b6e", "#66707a")
_WIDTH, _HEIGHT = 460, 220
_LEFT, _RIGHT, _TOP, _BOTTOM = 56, 20, 16, 26
_PERCENTILES = ("p50", "p90", "p99", "max")


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def bytes_chart(series: Sequence[Sequence[int]], seconds: float) -> str:
    ticks, y = _scale(0, max(line[-1] for line in series))
    shapes = _grid(ticks, y, _byte_label)
    span = _WIDTH - _LEFT - _RIGHT
    for index, line in enumerate(series):
        points = " ".join(
            f"{_LEFT + span * step / (len(line) - 1):.1f},{y(value):.1f}"
            for step, value in enumerate(line)
        )
        shapes.append(
            f'<polyline points="{points}" fill="none" stroke="{colour(index)}" stroke-width="2.2"/>'
        )
    for tick in _scale(0, seconds)[0]:
        if tick <= seconds:
            shapes.append(_text(_LEFT + span * tick / seconds, _HEIGHT - 8, f"{tick:g} s"))
    return _svg("Bytes received over time", shapes)


def latency_chart(series: Sequence[Latency | None]) -> str:
    values = [getattr(latency, name) for latency in series if latency for name in _PERCENTILES]
    ticks, y = _scale(min(0, *values), max(0, *values))
    shapes = _grid(ticks, y, lambda value: f"{value:g} ms")
    slot = (_WIDTH - _LEFT - _RIGHT) / len(_PERCENTILES)
    width = slot * 0.8 / len(series)
    for group, name in enumerate(_PERCENTILES):
        shapes.append(_text(_LEFT + slot * (group + 0.5), _HEIGHT - 8, name))
        for index, latency in enumerate(series):
            if latency is not None:
                value = getattr(latency, name)
                x, top = _LEFT + slot * (group + 0.1) + width * index, min(y(value), y(0))
                shapes.append(
                    f'<rect x="{x:.1f}" y="{top:.1f}" width="{width - 2:.1f}" '
                    f'height="{abs(y(value) - y(0)):.1f}" fill="{colour(index)}"/>'
                )
                label = f"{value:.1f}" if abs(value) < 100 else f"{value:.0f}"
                shapes.append(_text(x + width / 2 - 1, top - 4, label))
    return _svg("Latency percentiles", shapes)


def _scale(low: float, high: float) -> tuple[list[float], Callable[[float], float]]:
    """Round ticks that span the values, and the height of a value on the page."""
    rough = (high - low or 1) / 4
    power = 10 ** math.floor(math.log10(rough))
    step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= rough)
    first = math.floor(low / step)
    ticks = [n * step for n in range(first, max(math.ceil(high / step), first + 1) + 1)]
    per_unit = (_HEIGHT - _TOP - _BOTTOM) / (ticks[-1] - ticks[0])
    return ticks, lambda value: _HEIGHT - _BOTTOM - (value - ticks[0]) * per_unit


def _grid(
    ticks: list[float], y: Callable[[float], float], label: Callable[[float], str]
) -> list[str]:
    return [
        f'<path d="M{_LEFT} {y(tick):.1f}H{_WIDTH - _RIGHT}" stroke="#dde1e6"/>'
        + _text(_LEFT - 6, y(tick) + 4, label(tick), "end")
        for tick in ticks
    ]


def _byte_label(value: float) -> str:
    unit, size = next(
        (unit, size)
        for unit, size in (("GB", 1e9), ("MB", 1e6), ("kB", 1e3), ("B", 1))
        if value >= size or size == 1
    )
    return f"{value / size:g} {unit}"


def _text(x: float, y: float, text: str, anchor: str = "middle") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{escape(text)}</text>'


def _svg(title: str, shapes: list[str]) -> str:
    return (
        f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{escape(title)}">'
        f"{''.join(shapes)}</svg>"
    )
