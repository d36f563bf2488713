"""Runs a study's trials, on all cores if there are several runs or long ones, and sums them up as rows."""

import math
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import dataclass
from multiprocessing import get_context

import numpy as np
from scipy import stats

from sim_chargers.studies.study import Curve, Study, TrialResult

SPREAD_OF = "cost"  # the metric whose spread is given, and on which rivals are compared

Job = tuple[int, int]  # a trial's index, and a seed
Samples = dict[tuple[str, str], dict[str, list[float]]]  # by case and algorithm, then by metric


@dataclass(frozen=True, slots=True)
class ResultRow:
    case: str
    algorithm: str
    metric: str
    value: float  # the mean, over several runs
    paper: float | None


@dataclass(frozen=True, slots=True)
class Results:
    rows: list[ResultRow]
    curves: list[tuple[str, Curve]]  # each with its algorithm, from the first run


def run_study(study: Study, runs: int, on_progress: Callable[[int, int], None]) -> Results:
    """Run n has the seed n. `on_progress` is given how many jobs are done, and how many there are."""
    jobs = [(i, seed) for seed in range(runs) for i, t in enumerate(study.trials) if t.seeded or seed == 0]
    outcomes: dict[Job, TrialResult] = {}
    on_progress(0, len(jobs))
    for job, outcome in _outcomes(study, jobs, _cores() if runs > 1 or study.long else 1):
        outcomes[job] = outcome if job[1] == 0 else TrialResult(outcome.figures)
        on_progress(len(outcomes), len(jobs))

    samples: Samples = {}
    curves = []
    for job in jobs:
        algorithm = study.trials[job[0]].algorithm
        curves += [(algorithm, curve) for curve in outcomes[job].curves]
        for case, figures in outcomes[job].figures.items():
            for metric, value in figures.items():
                samples.setdefault((case, algorithm), {}).setdefault(metric, []).append(float(value))
    return Results(_rows(study, samples), curves)


def p_lower(first: list[float], second: list[float]) -> float:
    """Welch's one-sided t-test: the chance of so low a mean for `first`, were it truly no lower."""
    means = np.mean(first), np.mean(second)
    spreads = np.std(first, ddof=1), np.std(second, ddof=1)
    if max(spreads) <= 1e-12 * max(map(abs, means)):
        return float(means[0] > means[1] or math.isclose(*means))
    test = stats.ttest_ind_from_stats(
        means[0], spreads[0], len(first), means[1], spreads[1], len(second), False, "less"
    )
    return float(test.pvalue)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _outcomes(study: Study, jobs: list[Job], workers: int) -> Iterator[tuple[Job, TrialResult]]:
    if workers == 1:
        yield from ((job, study.trials[job[0]].run(job[1])) for job in jobs)
        return
    pool = ProcessPoolExecutor(min(workers, len(jobs)), get_context("spawn"))
    try:
        started = {pool.submit(study.trials[trial].run, seed): (trial, seed) for trial, seed in jobs}
        yield from ((started[future], future.result()) for future in as_completed(started))
    finally:
        pool.shutdown(cancel_futures=True)


def _rows(study: Study, samples: Samples) -> list[ResultRow]:
    rows = []
    cases = list(dict.fromkeys(case for case, _ in samples))
    for case, algorithm in sorted(samples, key=lambda key: cases.index(key[0])):
        measured = samples[case, algorithm]
        figures = {metric: float(np.mean(values)) for metric, values in measured.items()}
        if len(costs := measured.get(SPREAD_OF, [])) > 1:
            spread = {"std": float(np.std(costs, ddof=1)), "best": min(costs), "worst": max(costs)}
            figures |= {f"{SPREAD_OF}_{name}": value for name, value in spread.items()}
            for first, second in study.rivals:
                if (
                    first == algorithm
                    and len(others := samples.get((case, second), {}).get(SPREAD_OF, [])) > 1
                ):
                    figures[f"p_below_{second}"] = p_lower(costs, others)
        rows += [
            ResultRow(case, algorithm, metric, value, study.paper.get((case, algorithm, metric)))
            for metric, value in figures.items()
        ]
    return rows
