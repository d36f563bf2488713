"""Turns an OpenDSS or pandapower feeder into a site file, and checks it against that program's own flow."""

import importlib
import tempfile
from collections.abc import Mapping
from pathlib import Path

from controller.errors import InputError
from controller.feeders.feeder import ImportedFeeder
from controller.feeders.tree import grid_keys
from controller.feeders.writing import profiles_text, site_text
from controller.files.document import MAX_BYTES
from controller.files.text import read_text
from controller.site.loader import load_site
from solver.grid import Grid

# A larger gap than the first is pointed out. One above the second means that something was misread.
AGREEMENT_PU = 1e-4
MAX_GAP_PU = 5e-3

MAX_INLINE_FACTORS = 500
MAX_NAMES_SHOWN = 8


def import_feeder(source: Path, target: Path) -> list[str]:
    """Writes `target`, with long profiles in a file beside it, and returns notes for the user.

    Nothing is written or replaced unless the whole import succeeds.
    """
    feeder = _read(source)
    if target.exists() and (target.samefile(source) or not target.is_file()):
        raise InputError(f"{target}: give another name for the site file; this is the source, or no file")
    grid = grid_keys(feeder) if not feeder.refusals else {}
    if feeder.refusals:
        raise InputError("\n".join(f"{source}: {line}" for line in _lines(feeder.refusals)))

    texts: dict[Path, str] = {}
    if sum(map(len, feeder.profiles.values())) > MAX_INLINE_FACTORS:
        beside = target.with_name(f"{target.stem}-profiles.csv")
        texts[beside] = profiles_text(feeder.profiles)
        grid["profiles"] = [{"id": name, "file": beside.name} for name in feeder.profiles]
    elif feeder.profiles:
        grid["profiles"] = [{"id": name, "daily": factors} for name, factors in feeder.profiles.items()]
    texts[target] = site_text(target.stem[:100], source.name, grid)

    try:
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".import-") as folder:
            for path, text in texts.items():
                Path(folder, path.name).write_text(text, encoding="utf-8")
            network = _load_draft(source, Path(folder, target.name))
            notes = [*_lines(feeder.notes), *_compare(source, feeder, network)]
            for path in texts:
                notes.append(f"{'Replaced' if path.exists() else 'Wrote'} {path}")
                Path(folder, path.name).replace(path)
    except OSError as error:
        raise InputError(f"{target}: cannot be written ({error.strerror})") from None
    return notes


def _read(source: Path) -> ImportedFeeder:
    is_json = read_text(source, MAX_BYTES).lstrip().startswith("{") or source.suffix.lower() == ".json"
    try:
        reader = importlib.import_module(f"controller.feeders.{'pandapower_json' if is_json else 'opendss'}")
    except ImportError as error:
        raise InputError(
            f"{source}: reading this needs {error.name}; install it with: pip install 'feederwise[import]'"
        ) from None
    feeder: ImportedFeeder = reader.read(source)
    return feeder


def _load_draft(source: Path, draft: Path) -> Grid:
    try:
        return load_site(draft).network
    except InputError as error:
        causes = str(error).replace(str(draft), "its draft").replace(f"{draft.parent}/", "")
        raise InputError(f"{source}: this feeder does not make a valid site file\n{causes}") from None


def _compare(source: Path, feeder: ImportedFeeder, grid: Grid) -> list[str]:
    from solver.flow import solve  # the compiler is slow to load, and a refused file does not need it

    flow = solve(grid)
    if not flow.converged[0]:
        raise InputError(f"{source}: the imported feeder has no power flow solution at its own loads")
    gaps = [
        (abs(flow.v_pu[0, bus, phase] - solved_v / grid.base_v[bus]), name)
        for (name, phase), solved_v in feeder.solved_v.items()
        if phase < 3 and grid.present[bus := grid.index[name], phase]
    ]
    summary = f"{len(grid.buses)} buses, {flow.source_kw[0]:,.1f} kW from the source"
    if not gaps:
        return [summary]
    gap_pu, name = max(gaps)
    differs = f"the voltage at bus {name} differs from {feeder.program}'s by {gap_pu:.1e} pu"
    if not gap_pu <= MAX_GAP_PU:
        raise InputError(f"{source}: {differs}, so the file uses something that a site file cannot describe")
    if gap_pu > AGREEMENT_PU:
        return [summary, f"Warning: {differs}"]
    return [f"{summary}; every voltage is within {gap_pu:.1e} pu of {feeder.program}'s"]


def _lines(remarks: Mapping[str, list[str]]) -> list[str]:
    lines = []
    for remark, names in remarks.items():
        more = f" and {len(names) - MAX_NAMES_SHOWN} more" if len(names) > MAX_NAMES_SHOWN else ""
        lines.append(f"{', '.join(names[:MAX_NAMES_SHOWN])}{more}: {remark}")
    return lines
