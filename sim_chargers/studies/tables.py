"""A study's rows as text, one table for each case."""

from collections.abc import Sequence

from sim_chargers.studies.running import ResultRow


def case_tables(rows: Sequence[ResultRow]) -> dict[str, list[list[str]]]:
    """A header of algorithms, then a line for each metric. The paper's figure follows ours, in brackets."""
    cells: dict[str, dict[str, dict[str, str]]] = {}
    for row in rows:
        text = _number(row.value) + ("" if row.paper is None else f" ({_number(row.paper)})")
        cells.setdefault(row.case, {}).setdefault(row.metric, {})[row.algorithm] = text
    tables = {}
    for case, lines in cells.items():
        algorithms = list(dict.fromkeys(row.algorithm for row in rows if row.case == case))
        tables[case] = [[case, *algorithms]]
        tables[case] += [
            [metric, *(line.get(name, "") for name in algorithms)] for metric, line in lines.items()
        ]
    return tables


def legend(runs: int) -> str:
    """How to read the tables."""
    text = "The paper's figures are in brackets. ga is the default planner."
    if runs > 1:
        text += (
            f" Ours are means of {runs} runs; p_below_X is Welch's one-sided t-test for a lower cost than X."
        )
    return text


def _number(value: float) -> str:
    if abs(value) >= 10:
        return f"{value:.2f}".removesuffix(".00")
    return f"{value + 0.0:.4g}"
