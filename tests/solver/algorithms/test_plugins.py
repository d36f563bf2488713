import sys
import tomllib
from pathlib import Path

import pytest

from solver.algorithms import find
from solver.algorithms.plugins import GROUP
from solver.grid import Bus
from solver.planning import plan
from tests.solver.cases import assert_sound, car, depot, hourly

EXAMPLE = Path(__file__).parents[3] / "examples" / "own_algorithm"


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Leaves on the path what an installer would."""

    def install(entries, source=""):
        info = tmp_path / "own-1.dist-info"
        info.mkdir()
        (info / "METADATA").write_text("Metadata-Version: 2.1\nName: own\nVersion: 1\n")
        lines = [f"[{GROUP}]", *(f"{name} = {target}" for name, target in entries.items())]
        (info / "entry_points.txt").write_text("\n".join(lines))
        (tmp_path / "own.py").write_text(source)
        monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.syspath_prepend(EXAMPLE)

    yield install
    sys.modules.pop("own", None)


def test_the_example_is_followed_where_it_fits_and_cut_where_not(install):
    install(tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"]["entry-points"][GROUP])
    roomy = hourly([Bus("main", max_a=32)], [car("a", 12, 4)], [0.1] * 4)
    assert plan(roomy, "even-pace").p_kw[0] == pytest.approx([3, 3, 3, 3])
    tight = depot(0, 20)
    assert_sound(tight, plan(tight, "even-pace"))
    with pytest.raises(ValueError, match=r"unknown algorithm 'even'.*llf.*even-pace"):
        find("even")


def test_an_imaginary_part_is_reactive_power(install):
    install({"own": "own:run"}, "def run(problem): return [[3 - 2j]]")
    result = plan(hourly([Bus("main")], [car("a", 3, 1, reactive_kvar=4)], [0.1]), "own")
    assert (result.p_kw[0, 0], result.q_kvar[0, 0]) == (3, -2)


def test_a_package_cannot_replace_one_of_ours(install):
    install({"llf": "own:run"}, "raise SystemExit")
    assert plan(hourly([Bus("main")], [car("a", 3, 1)], [0.1]), "llf").p_kw[0, 0] == 3


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("import nowhere", "cannot be loaded: ModuleNotFoundError"),
        ("run = 3", "is not a function"),
        ("def run(problem): pass", "must return finite powers for 1 demands by 2 slots"),
        ("def run(problem): return [[1], [2]]", "must return finite powers"),
        ("def run(problem): return [[1, float('nan')]]", "must return finite powers"),
        ("def run(problem): return {'a': [1, 2]}", "must return finite powers"),
    ],
)
def test_a_faulty_algorithm_is_named(install, source, cause):
    install({"own": "own:run"}, source)
    with pytest.raises(ValueError, match=rf"the algorithm 'own' \(own:run\) {cause}"):
        plan(hourly([Bus("main")], [car("a", 3, 2)], [0.1, 0.1]), "own")
