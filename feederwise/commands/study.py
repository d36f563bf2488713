import contextlib
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated

import typer

from controller.errors import InputError
from feederwise import options
from feederwise.output import note, print_json, table

MAX_RUNS = 1000


def study(
    name: Annotated[str, typer.Argument(metavar="NAME", help="hajforoosh, dogan, arias, yang or two-stage.")],
    as_json: options.Json = False,
    report: Annotated[Path | None, typer.Option(metavar="F.html", help="Write a page with charts.")] = None,
    runs: Annotated[int | None, typer.Option(metavar="N", help="Repeat with N seeds, on all cores.")] = None,
    full: Annotated[bool, typer.Option("--full", help="At the paper's size, which can take hours.")] = False,
) -> None:
    """Rerun a paper's study, and print our figures beside the paper's."""
    import dataclasses

    from sim_chargers import studies
    from sim_chargers.reports import page

    if runs is not None and not 1 <= runs <= MAX_RUNS:
        raise InputError(f"--runs: must be from 1 to {MAX_RUNS}")
    if report is not None:
        page.check_target(report)
    chosen = studies.find(name, full)

    from sim_chargers.reports.study import study_page
    from sim_chargers.studies.running import run_study
    from sim_chargers.studies.tables import case_tables, legend

    runs = runs or chosen.runs
    with _progress(name) as on_progress:
        results = run_study(chosen, runs, on_progress)
    if as_json:
        for text in chosen.notes:
            note(text)
        print_json({"rows": [dataclasses.asdict(row) for row in results.rows]})
    else:
        print(chosen.title, *chosen.notes, legend(runs), sep="\n")
        for header, *lines in case_tables(results.rows).values():
            print(f"\n{table(header, lines)}")
    if report is not None:
        page.write(report, study_page(chosen, results, runs))
        note(f"Wrote {report}")


@contextlib.contextmanager
def _progress(name: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal; elsewhere a line for each tenth."""
    from rich.console import Console
    from rich.progress import Progress

    def in_lines(done: int, total: int) -> None:
        if 10 * done // total != 10 * (done - 1) // total:
            note(f"{name}: {done} of {total} trials done")

    if not sys.stderr.isatty():
        yield in_lines
        return
    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(name)
        yield lambda done, total: bar.update(task, completed=done, total=total)
