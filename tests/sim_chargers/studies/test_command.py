import dataclasses
import json

import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

from controller.errors import InputError
from feederwise.cli import app
from sim_chargers import studies
from sim_chargers.studies.running import p_lower


@pytest.fixture
def short_dogan(monkeypatch):
    """The baselines, its GA and its PSO."""
    study = studies.find("dogan", False)
    monkeypatch.setattr(studies, "find", lambda *_: dataclasses.replace(study, trials=study.trials[:4]))
    return study


def test_several_runs_give_mean_spread_and_a_test(short_dogan):
    result = CliRunner().invoke(app, ["study", "dogan", "--json", "--runs", "2"])
    rows = json.loads(result.stdout)["rows"]
    assert {tuple(row) for row in rows} == {("case", "algorithm", "metric", "value", "paper")}
    day = {
        row["metric"]: row["value"] for row in rows if (row["case"], row["algorithm"]) == ("day", "dogan-ga")
    }
    # Run here, while the command ran them in other processes.
    costs = [short_dogan.trials[2].run(seed).figures["day"]["cost"] for seed in range(2)]
    assert costs[0] != costs[1]
    assert [day[f"cost{part}"] for part in ("", "_std", "_best", "_worst")] == pytest.approx(
        [np.mean(costs), np.std(costs, ddof=1), min(costs), max(costs)]
    )
    assert 0 < day["p_below_dogan-pso"] < 0.5
    assert "6 of 6 trials done" in result.stderr
    assert "Stand-ins" in result.stderr


@pytest.mark.usefixtures("short_dogan")
def test_the_tables_and_the_report_show_the_papers_figures(tmp_path):
    result = CliRunner().invoke(app, ["study", "dogan", "--report", str(tmp_path / "dogan.html")])
    page = (tmp_path / "dogan.html").read_text(encoding="utf-8")
    for text in ["0.8942 (0.8942)", "(833.10)", "Stand-ins"]:
        assert text in result.stdout
        assert text in page
    for title in ["Load at the source", "Lowest voltage", "Losses", "Convergence"]:
        assert f"<figcaption>{title}<" in page


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["dogen"], "unknown study 'dogen'; choose from hajforoosh, dogan"),
        (["dogan", "--runs", "0"], "--runs: must be from 1 to 1000"),
        (["dogan", "--runs", "1001"], "--runs: must be from 1 to 1000"),
        (["arias", "--full", "--report", "no/such/folder.html"], "there is no folder"),
    ],
)
def test_bad_input_is_refused_before_any_work(arguments, cause):
    with pytest.raises(InputError, match=cause):
        CliRunner().invoke(app, ["study", *arguments], catch_exceptions=False)


def test_the_t_test_is_welchs_and_copes_with_no_spread():
    first, second = [1.0, 2.0, 4.0], [3.0, 7.0, 8.0, 9.0]
    expected = stats.ttest_ind(first, second, equal_var=False, alternative="less").pvalue
    assert p_lower(first, second) == pytest.approx(expected)
    assert [p_lower([1, 1], [other, other]) for other in (2, 1, 0)] == [0, 1, 1]
