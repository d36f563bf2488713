"""Which dialect to try next with one charger, and what has worked.

The operator's override always holds. Otherwise what worked before is tried first, then what the charger
says of itself, then what most chargers take.
"""

import re
from collections.abc import Callable
from dataclasses import replace

from ocpp_gateway.events import Dialect
from ocpp_gateway.fields import integer
from ocpp_gateway.outbound.profile import Kind, ProfileShape, Purpose, Unit
from ocpp_gateway.settings import Admission
from ocpp_gateway.transport.calls import Reply

_UNIT_NAMES: dict[Unit, set[str]] = {
    "A": {"a", "current", "amp", "amps", "ampere"},
    "W": {"w", "power", "watt", "watts"},
}


class Discovery:
    def __init__(self, admission: Admission, on_learned: Callable[[Dialect], None]) -> None:
        self._override = admission.dialect
        self._dc = admission.dc
        self._on_learned = on_learned
        self._learned = admission.remembered
        self._reported_units: list[Unit] = []
        self.top_stack_level: int | None = None
        self._proven: set[Purpose] = set()
        self._tx_profile_unanswered = False

    def booted(self) -> None:
        """The firmware may be new, so a refusal is again a reason to look for another way."""
        self._proven.clear()

    def report(self, units: str, top_stack_level: str) -> None:
        words = set(re.findall("[a-z]+", units.lower()))
        self._reported_units = [unit for unit, names in _UNIT_NAMES.items() if words & names]
        level = integer(top_stack_level)
        self.top_stack_level = level if level is not None and 0 <= level < 2**31 else None

    @property
    def may_probe(self) -> bool:
        return (self._learned.probe if self._override.probe is None else self._override.probe) is not False

    def stop_probing(self) -> None:
        self._learn(replace(self._learned, probe=False))

    @property
    def units(self) -> list[Unit]:
        """The units that the charger may take, the one for a plain limit first."""
        if self._override.unit:
            return [self._override.unit]
        if self._dc:
            return ["W"]  # amperes would be the battery's, at a voltage that we do not control
        units: list[Unit] = self._reported_units or ["A", "W"]
        return sorted(units, key=lambda unit: unit != self._learned.unit)

    @property
    def purpose(self) -> Purpose:
        known = self._override.purpose or self._learned.purpose
        return known or ("TxDefaultProfile" if self._tx_profile_unanswered else "TxProfile")

    def is_proven(self, purpose: Purpose) -> bool:
        return purpose in self._proven

    def shapes(self, purpose: Purpose, *, setpoints: bool) -> list[ProfileShape]:
        """What to offer, in order. Once a shape has been accepted, a refusal is about something else."""
        override, learned = self._override, self._learned
        units = self.units[:1] if self._proven else self.units
        if setpoints:
            units = sorted(self.units, key=lambda unit: unit != "W")
        kinds: list[Kind] = (
            ["Relative", "Absolute"] if learned.kind == "Relative" else ["Absolute", "Relative"]
        )
        if override.kind:
            kinds = [override.kind]
        # At the top level, no profile that another central system left behind outranks ours.
        first_level = (self.top_stack_level or 0) if learned.stack_level is None else learned.stack_level
        levels = (
            list(dict.fromkeys((first_level, 0))) if override.stack_level is None else [override.stack_level]
        )
        if purpose in self._proven:
            kinds, levels = kinds[:1], levels[:1]
        return [ProfileShape(unit, kind, level) for kind in kinds for unit in units for level in levels]

    def sidestep(self, shape: ProfileShape, reply: Reply) -> ProfileShape | None:
        """A level next to one that a leftover holds: a 2.x charger refuses to have two on the same."""
        if reply.reason != "duplicateprofile" or self._override.stack_level is not None:
            return None
        return replace(shape, stack_level=abs(shape.stack_level - 1))

    def may_fall_back(self, refusal: Reply) -> bool:
        """Whether a refused TxProfile is a reason to put the limit in the default profile."""
        if self._override.purpose or refusal.reason == "txnotfound":
            return False
        # A charger that has taken one before rejects another when the transaction is over.
        return refusal.unsupported or self._learned.purpose is None

    def unanswered(self, purpose: Purpose) -> None:
        """Silence may be a refusal or a deaf charger, so the purposes take turns until one is accepted."""
        self._tx_profile_unanswered = purpose == "TxProfile"

    def shape_worked(self, purpose: Purpose, shape: ProfileShape, *, setpoints: bool) -> None:
        self._proven.add(purpose)
        override, learned = self._override, self._learned
        self._learn(
            replace(
                learned,
                unit=learned.unit if override.unit or setpoints else shape.unit,
                kind=learned.kind if override.kind else shape.kind,
                stack_level=shape.stack_level if override.stack_level is None else learned.stack_level,
            )
        )

    def learn_purpose(self, purpose: Purpose | None) -> None:
        self._tx_profile_unanswered = False
        if not self._override.purpose:
            self._learn(replace(self._learned, purpose=purpose))

    def _learn(self, dialect: Dialect) -> None:
        if dialect != self._learned:
            self._learned = dialect
            self._on_learned(dialect)
