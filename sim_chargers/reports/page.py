"""Builds one self-contained page from sections of text, tables and charts. All text is escaped."""

import json
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path

from controller.errors import InputError

_COLOURS = ("#555555", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7a4fc9", "#000000")
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 78rem; margin: 2rem auto; padding: 0 1rem }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ccc }
.table { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .7rem; text-align: right; border-bottom: 1px solid #e4e4e4; white-space: nowrap }
tr > :first-child { text-align: left }
.charts { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(100%, 30rem), 1fr)); gap: 1rem }
figure { margin: 1rem 0 0; min-width: 0 }
figcaption { font-weight: 600 }
.chart { height: 21rem }
"""
_DRAW = """
const options = {responsive: true, displaylogo: false, showSendToCloud: false};
for (const chart of document.querySelectorAll(".chart")) {
  const figure = JSON.parse(chart.dataset.figure);
  Plotly.newPlot(chart, figure.data, figure.layout, options);
}
"""
# The page fetches nothing, whatever ends up in it.
_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"


@dataclass(frozen=True, slots=True)
class ChartLine:
    name: str  # lines of one name share a colour throughout the page
    x: Sequence[float] | Sequence[str]  # numbers, or ISO 8601 times
    y: Sequence[float]  # a value that is not finite leaves a gap
    steps: bool = False  # each value holds until the next


@dataclass(frozen=True, slots=True)
class Chart:
    title: str
    x_label: str
    y_label: str
    lines: Sequence[ChartLine]
    limits: Sequence[float] = ()  # drawn as dashed levels
    y_range: tuple[float, float] | None = None  # shown at first; by default all
    x_ticks: Sequence[tuple[float, str]] = ()


@dataclass(frozen=True, slots=True)
class ReportSection:
    heading: str
    paragraphs: Sequence[str] = ()
    table: Sequence[Sequence[str]] = ()  # the first line is its header
    charts: Sequence[Chart] = ()


def render(title: str, paragraphs: Sequence[str], sections: Sequence[ReportSection]) -> str:
    from plotly.offline import get_plotlyjs

    names = dict.fromkeys(
        line.name for section in sections for chart in section.charts for line in chart.lines
    )
    colours = {name: _COLOURS[i % len(_COLOURS)] for i, name in enumerate(names)}
    parts = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head><body><h1>{escape(title)}</h1>",
        *(f"<p>{escape(text)}</p>" for text in paragraphs),
        *(_section(section, colours) for section in sections),
        f"<script>{get_plotlyjs()}</script><script>{_DRAW}</script></body></html>",
    ]
    return "\n".join(parts)


def check_target(path: Path) -> None:
    """For before the work that a page reports on, which would otherwise be lost."""
    if path.is_dir():
        raise InputError(f"{path}: is a folder; name a file")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"{path}: no permission to write it")


def write(path: Path, page: str) -> None:
    try:
        path.write_text(page, encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def _section(section: ReportSection, colours: dict[str, str]) -> str:
    parts = [
        f"<h2>{escape(section.heading)}</h2>",
        *(f"<p>{escape(text)}</p>" for text in section.paragraphs),
    ]
    if section.table:
        header, *lines = section.table
        rows = [_row("th", header), *(_row("td", line) for line in lines)]
        parts.append(f'<div class="table"><table>{"".join(rows)}</table></div>')
    figures = (
        f"<figure><figcaption>{escape(chart.title)}</figcaption>"
        f'<div class="chart" data-figure="{escape(_figure(chart, colours))}"></div></figure>'
        for chart in section.charts
    )
    return f'<section>{"".join(parts)}<div class="charts">{"".join(figures)}</div></section>'


def _row(tag: str, cells: Sequence[str]) -> str:
    return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"


def _figure(chart: Chart, colours: dict[str, str]) -> str:
    """Plotly reads some markup in its labels, so they are escaped for it as well as for the page."""
    data = [
        {
            "name": _label(line.name),
            "x": [_label(x) if isinstance(x, str) else float(x) for x in line.x],
            "y": [float(f"{y:.7g}") if math.isfinite(y) else None for y in line.y],
            "mode": "lines",
            "line": {"color": colours[line.name], "width": 1.6, "shape": "hv" if line.steps else "linear"},
        }
        for line in chart.lines
    ]
    x_axis: dict[str, object] = {"title": {"text": _label(chart.x_label)}, "zeroline": False}
    if chart.x_ticks:
        x_axis["tickvals"] = [at for at, _ in chart.x_ticks]
        x_axis["ticktext"] = [_label(text) for _, text in chart.x_ticks]
    dashed = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "line": {"dash": "dash", "width": 1}}
    layout = {
        "xaxis": x_axis,
        "yaxis": {"title": {"text": _label(chart.y_label)}, "range": chart.y_range, "zeroline": False},
        "shapes": [dashed | {"y0": level, "y1": level} for level in chart.limits],
        "showlegend": True,
        "margin": {"l": 65, "r": 10, "t": 25, "b": 45},
    }
    return json.dumps({"data": data, "layout": layout}, separators=(",", ":"), allow_nan=False)


def _label(text: str) -> str:
    return escape(text, quote=False)
