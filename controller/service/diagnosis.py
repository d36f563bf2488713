"""What the meters' response to one charger's step says about the wiring."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from controller.site.chargers import PHASES, ChargerConfig
from controller.site.schema import Site

SEEN_SHARE = 0.5  # of the step, for a phase to count as having shown it
AGREEMENT_SHARE = 0.35  # of the step, by which repeats may differ before other load is too restless


@dataclass(frozen=True, slots=True)
class Finding:
    kind: str  # wrong_phase, wrong_bus, reversed_clamp, ok, or untested
    subject: str
    message: str
    fault: bool = False


def diagnose(
    site: Site,
    charger: ChargerConfig,
    step_a: float,
    used: int,
    rises_a: Mapping[str, Mapping[int, Sequence[float]]],
) -> list[Finding]:
    """The car drew `step_a` on `used` terminals. `rises_a` is by meter and grid phase, one for each edge."""
    name = charger.id
    spreads_a = [max(edges) - min(edges) for phases in rises_a.values() for edges in phases.values()]
    if not spreads_a:
        return [Finding("untested", name, f"charger {name}: no meter gives currents by phase")]
    if max(spreads_a) > 2 * AGREEMENT_SHARE * step_a:
        return [
            Finding("untested", name, f"charger {name}: other load moved too much; try at a quieter time")
        ]
    used = 2 if charger.line_to_line else used
    means_a = {
        m: {p: sum(edges) / len(edges) for p, edges in phases.items()} for m, phases in rises_a.items()
    }
    faults = list(_faults(site, charger, step_a, used, means_a))
    if faults:
        return faults
    if not any(
        abs(rise_a) > SEEN_SHARE * step_a for phases in means_a.values() for rise_a in phases.values()
    ):
        return [Finding("untested", name, f"charger {name}: no meter is above it")]
    if charger.line_to_line:
        return [Finding("ok", name, f"charger {name} is on the right bus, between the right lines")]
    if used > 1:
        cause = f"a car on {used} phases cannot show their order; try one that uses a single phase"
        return [Finding("ok", name, f"charger {name} is on the right bus; {cause}")]
    return [
        Finding(
            "ok", name, f"charger {name} is on the right bus, with its first terminal on {charger.phases[0]}"
        )
    ]


def _faults(
    site: Site, charger: ChargerConfig, step_a: float, used: int, means_a: Mapping[str, Mapping[int, float]]
) -> Iterator[Finding]:
    grid, above = site.network, set()
    bus = grid.index[charger.bus]
    while bus >= 0:
        above.add(grid.buses[bus].id)
        bus = grid.parent[bus]
    for meter in site.meters:
        rises_a = means_a.get(meter.id, {})
        seen = {phase for phase, rise_a in rises_a.items() if abs(rise_a) > SEEN_SHARE * step_a}
        expected = set(charger.terminals[:used]) & rises_a.keys() if meter.bus in above else set()
        about = f"charger {charger.id}"
        if seen and meter.bus not in above:
            message = (
                f"{about} shows on meter {meter.id}, so it is at or below {meter.bus}, not at {charger.bus}"
            )
            yield Finding("wrong_bus", charger.id, message, fault=True)
        elif expected and not seen and len(rises_a) == 3:
            message = f"{about} does not show on meter {meter.id}, so it is not at or below {meter.bus}"
            yield Finding("wrong_bus", charger.id, message, fault=True)
        elif seen != expected:
            message = (
                f"{about} shows on {_names(seen)} of meter {meter.id}, where the file says {_names(expected)}"
            )
            yield Finding(
                "wrong_phase", charger.id, f"{message}; correct its phases, or the meter's", fault=True
            )
        for phase in sorted(seen):
            if rises_a[phase] < 0:
                message = f"meter {meter.id} counts a load on {PHASES[phase]} as export"
                message += "; turn the clamp, or set invert"
                yield Finding("reversed_clamp", meter.id, message, fault=True)


def _names(phases: set[int]) -> str:
    return " and ".join(PHASES[phase] for phase in sorted(phases)) or "no phase"
