"""A study's report: for each case its table, and its load, voltage, losses and convergence."""

import math

import numpy as np

from sim_chargers.reports.page import Chart, ChartLine, ReportSection, render
from sim_chargers.studies.running import Results
from sim_chargers.studies.study import Quantity, Study
from sim_chargers.studies.tables import case_tables, legend

_OVER_TIME: dict[Quantity, tuple[str, str]] = {
    "load": ("Load at the source", "kW"),
    "voltage": ("Lowest voltage", "pu"),
    "losses": ("Losses", "kW"),
}


def study_page(study: Study, results: Results, runs: int) -> str:
    sections = []
    for case, table in case_tables(results.rows).items():
        charts = [
            Chart(title, "Time", unit, lines, study.limits.get(quantity, ()), x_ticks=_clock(lines))
            for quantity, (title, unit) in _OVER_TIME.items()
            if (lines := _lines(results, case, quantity))
        ]
        if lines := _lines(results, case, "convergence"):
            charts.append(
                Chart("Convergence", "Step", "Best objective", lines, y_range=_past_penalties(lines))
            )
        sections.append(ReportSection(case, table=table, charts=charts))
    return render(study.title, [*study.notes, legend(runs), "The charts show the first run."], sections)


def _lines(results: Results, case: str, quantity: Quantity) -> list[ChartLine]:
    return [
        ChartLine(algorithm, curve.x, curve.y, steps=True)
        for algorithm, curve in results.curves
        if (curve.case, curve.quantity) == (case, quantity)
    ]


def _clock(lines: list[ChartLine]) -> list[tuple[float, str]]:
    first, last = float(lines[0].x[0]), float(lines[0].x[-1])
    return [(hour, f"{hour % 24:02}:00") for hour in range(3 * math.ceil(first / 3), int(last) + 1, 3)]


def _past_penalties(lines: list[ChartLine]) -> tuple[float, float] | None:
    """A search starts among penalties so large that they would flatten all that follows."""
    lowest = min(line.y[-1] for line in lines)
    span = max(float(np.median(line.y)) for line in lines) - lowest
    span = max(span, 0.02 * abs(lowest))
    return (
        (lowest - 0.1 * span, lowest + 2 * span)
        if max(line.y[0] for line in lines) > lowest + 10 * span
        else None
    )
