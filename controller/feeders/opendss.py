"""Reads an OpenDSS script by running it, and asking OpenDSS for each element."""

import math
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import opendssdirect
from numpy.typing import NDArray

from controller.errors import InputError
from controller.feeders.feeder import ALL_PHASES, Branch, ImportedFeeder, Keys, Node, UnsupportedError
from controller.feeders.opendss_loads import read_generator, read_load, read_pv_system
from controller.feeders.opendss_transformers import read_transformer
from solver.phases import ROTATION

_BRANCHES = ("line", "transformer")
_CONTROLS = (
    "regcontrol",
    "capcontrol",
    "swtcontrol",
    "invcontrol",
    "expcontrol",
    "fuse",
    "relay",
    "recloser",
)
_OBSERVERS = ("energymeter", "monitor", "sensor")
# What a line that states no rating reports.
_DEFAULT_RATING_A = 400.0
_SNAPSHOT, _CONTROLS_OFF = 0, -1


def read(source: Path) -> ImportedFeeder:
    # These hold for the whole process.
    basic = opendssdirect.Basic
    for allow in (basic.AllowChangeDir, basic.AllowDOScmd, basic.AllowEditor, basic.AllowForms):
        allow(False)
    dss = opendssdirect.NewContext()
    with tempfile.TemporaryDirectory() as reports:
        try:
            # Show and Export write their reports here, and not beside the user's files.
            dss.Basic.DataPath(reports)
            dss.Text.Command(f'redirect "{source.absolute()}"')
            if not dss.Basic.NumCircuits():
                raise InputError(f"{source}: defines no circuit; give the script that has New Circuit in it")
            return _OpenDssReader(dss).read(source)
        except opendssdirect.DSSException as error:
            raise InputError(f"{source}: OpenDSS says: {' '.join(str(error.args[-1]).split())}") from None
        finally:
            dss.Basic.ClearAll()


class _OpenDssReader:
    def __init__(self, dss: Any) -> None:
        self._dss = dss
        self._feeder = ImportedFeeder("OpenDSS")
        self._open: set[str] = set()

    def read(self, source: Path) -> ImportedFeeder:
        dss, feeder = self._dss, self._feeder
        self._solve(source)
        for bus in dss.Circuit.AllBusNames():
            dss.Circuit.SetActiveBus(bus)
            feeder.nodes[bus] = Node(1000 * math.sqrt(3) * dss.Bus.kVBase() or None)
            for node, v in zip(dss.Bus.Nodes(), dss.Bus.VMagAngle()[::2], strict=True):
                feeder.solved_v[bus, node - 1] = v

        branches = []
        shunt_readers: dict[str, Callable[[str], None]] = {
            "vsource": self._source,
            "capacitor": self._capacitor,
            "load": lambda name: read_load(dss, feeder, name),
            "generator": lambda name: read_generator(dss, feeder, name),
            "pvsystem": lambda name: read_pv_system(dss, feeder, name),
        }
        for name in dss.Circuit.AllElementNames():
            kind = name.partition(".")[0].lower()
            dss.Circuit.SetActiveElement(name)
            if kind in _BRANCHES:
                if self._try(self._find_open, name):
                    branches.append(name)
            elif not dss.CktElement.Enabled() or (kind in shunt_readers and self._is_switched_off()):
                feeder.note(name, "switched off, so left out")
            elif kind in _CONTROLS:
                feeder.note(name, "controls are left out; what they set stays as OpenDSS solved it")
            elif kind in _OBSERVERS:
                feeder.note(name, "these only measure, so they are left out")
            elif kind in shunt_readers:
                self._try(shunt_readers[kind], name)
            else:
                feeder.refuse(name, "this kind of element is not supported")

        self._close_all()
        for name in branches:
            dss.Circuit.SetActiveElement(name)
            self._try(self._branch, name)
        if not feeder.root and not feeder.refusals:
            raise InputError(f"{source}: the circuit's source is switched off")
        return feeder

    def _solve(self, source: Path) -> None:
        solution = self._dss.Solution
        if solution.Mode() != _SNAPSHOT:
            control_mode = solution.ControlMode()
            solution.Mode(_SNAPSHOT)
            solution.ControlMode(control_mode)
        solution.MaxIterations(max(solution.MaxIterations(), 200))
        solution.MaxControlIterations(max(solution.MaxControlIterations(), 100))
        solution.Solve()
        solution.ControlMode(_CONTROLS_OFF)
        solution.Convergence(1e-7)
        solution.Solve()
        if not solution.Converged():
            raise InputError(f"{source}: OpenDSS finds no solution for this circuit")

    def _try(self, reader: Callable[[str], None], name: str) -> bool:
        try:
            reader(name)
        except UnsupportedError as error:
            if name in self._open:
                self._feeder.note(name, f"open, and left out as {error}")
            else:
                self._feeder.refuse(name, error)
            return False
        return True

    def _open_terminals(self) -> list[int]:
        element = self._dss.CktElement
        terminals = [n for n in range(1, element.NumTerminals() + 1) if element.IsOpen(n, 0)]
        if not all(element.IsOpen(n, phase + 1) for n in terminals for phase in range(element.NumPhases())):
            raise UnsupportedError("open on some of its phases only")
        return terminals

    def _is_switched_off(self) -> bool:
        element = self._dss.CktElement
        return all(element.IsOpen(1, phase + 1) for phase in range(element.NumPhases()))

    def _find_open(self, name: str) -> None:
        if not self._dss.CktElement.Enabled():
            self._open.add(name)
        elif terminals := self._open_terminals():
            self._open.add(name)
            if len(terminals) == 1 and name.lower().startswith("line."):
                # A line that is open at one end still draws its charging current at the other.
                self._add_susceptance(2 - terminals[0], least_s=1e-8)

    def _close_all(self) -> None:
        """So that an open branch shows the impedance that it has when closed."""
        element = self._dss.CktElement
        for name in self._open:
            self._dss.Circuit.SetActiveElement(name)
            element.Enabled(True)
            for terminal in range(1, element.NumTerminals() + 1):
                element.Close(terminal, 0)
        if self._open:
            self._dss.Solution.BuildYMatrix(2, 1)
            for bus in self._dss.Circuit.AllBusNames():
                self._feeder.nodes.setdefault(bus, Node())

    def _buses(self) -> list[str]:
        return [bus.partition(".")[0].lower() for bus in self._dss.CktElement.BusNames()]

    def _nodes(self) -> list[list[int]]:
        """[terminal, conductor]: 1 to 3 for the phases, and 0 for ground."""
        element = self._dss.CktElement
        nodes: list[list[int]] = np.reshape(element.NodeOrder(), (element.NumTerminals(), -1)).tolist()
        return nodes

    def _admittance_s(self) -> NDArray[np.complex128]:
        """Between all the conductors of all the terminals."""
        flat = np.array(self._dss.CktElement.YPrim(), dtype=np.float64).view(np.complex128)
        return flat.reshape(math.isqrt(len(flat)), -1).T

    def _source(self, name: str) -> None:
        feeder, sources = self._feeder, self._dss.Vsources
        if feeder.root:
            raise UnsupportedError("a second source")
        if self._nodes() != [[1, 2, 3], [0, 0, 0]] or self._dss.Properties.Value("Sequence") != "Positive":
            raise UnsupportedError("a source that is not three-phase, grounded and in positive sequence")
        z_ohm = np.linalg.inv(self._admittance_s()[:3, :3])
        positive, zero = z_ohm[0, 0] - z_ohm[0, 1], z_ohm[0].sum()
        feeder.root = self._buses()[0]
        sources.Name(name.partition(".")[2])
        feeder.source_v = 1000 * sources.BasekV() * sources.PU()
        root = feeder.nodes[feeder.root]
        if not (root.voltage_v and 0.8 < feeder.source_v / root.voltage_v < 1.25):
            root.voltage_v = 1000 * sources.BasekV()
        feeder.source = {
            "r_ohm": positive.real,
            "x_ohm": positive.imag,
            "r0_ohm": zero.real,
            "x0_ohm": zero.imag,
        }

    def _capacitor(self, name: str) -> None:
        nodes, y_s = self._nodes(), self._admittance_s()
        if not all(1 <= node <= 3 for node in nodes[0]) or any(nodes[1] if len(nodes) > 1 else ()):
            raise UnsupportedError("a capacitor in series, or with an ungrounded neutral")
        if not y_s.any():
            self._feeder.note(name, "switched off, so left out")
        elif len(nodes) > 1:
            self._add_susceptance(0, least_s=0.0)
        else:
            # The site file's capacitors are in wye; between phases, one is a load of constant impedance.
            phases, rated_v = [node - 1 for node in nodes[0]], 1000 * float(self._dss.Properties.Value("kV"))
            kva = -y_s[0, 1].conjugate() * (3 if len(phases) == 3 else 1) * rated_v**2 / 1000
            keys = {"phases": phases, "connection": "delta", "model": "impedance", "rated_v": rated_v}
            self._feeder.nodes[self._buses()[0]].add(complex(max(kva.real, 0.0), kva.imag), keys)

    def _add_susceptance(self, terminal: int, least_s: float) -> None:
        """As a wye capacitor that draws the same at balanced voltages."""
        nodes = self._nodes()[terminal]
        wires = [n for n, node in enumerate(nodes) if 1 <= node <= 3]
        rows, phases = np.add(wires, terminal * len(nodes)), [nodes[n] - 1 for n in wires]
        b_s = (self._admittance_s()[np.ix_(rows, rows)] @ ROTATION[phases] / ROTATION[phases]).imag
        if np.abs(b_s).max(initial=0.0) > least_s:
            self._feeder.nodes[self._buses()[terminal]].capacitor_s[phases] += b_s

    def _branch(self, name: str) -> None:
        buses, nodes, y_s = self._buses(), self._nodes(), self._admittance_s()
        if name.lower().startswith("line."):
            phases, keys = self._line(nodes, y_s)
        else:
            phases, keys = read_transformer(self._dss, name, nodes, y_s)
        self._feeder.branches.append(Branch(name, (buses[0], buses[1]), name not in self._open, keys, phases))

    def _line(
        self, nodes: list[list[int]], y_s: NDArray[np.complex128]
    ) -> tuple[tuple[int, ...], Callable[[int], Keys]]:
        wires = [n for n, node in enumerate(nodes[0]) if node]
        phases = [nodes[0][n] - 1 for n in wires]
        if nodes[0] != nodes[1] or len(set(phases)) < len(phases) or not phases:
            raise UnsupportedError("a line that does not join each phase to the same phase")
        if not set(phases) <= set(ALL_PHASES):
            raise UnsupportedError("a line with a neutral wire of its own; reduce it with Kron=yes")
        series_s = -y_s[np.ix_(wires, [len(nodes[0]) + n for n in wires])]
        z_ohm, b_s = np.zeros((3, 3), dtype=np.complex128), np.zeros((3, 3))
        z_ohm[np.ix_(phases, phases)] = np.linalg.inv(series_s)
        b_s[np.ix_(phases, phases)] = 2 * (y_s[np.ix_(wires, wires)] - series_s).imag
        rating_a = self._dss.CktElement.NormalAmps()
        keys = {"z_ohm": z_ohm, "b_s": b_s, "max_a": None if rating_a == _DEFAULT_RATING_A else rating_a}
        return tuple(phases), lambda _: keys
