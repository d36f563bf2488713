"""A meter's entry in the site file."""

from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from controller.meters.bindings import bind
from controller.meters.mapping import TOTALS, MessageLayout, Preset, Sources, Strict
from controller.meters.presets import load_preset, preset_names

Phase = Literal["L1", "L2", "L3"]
PHASES: tuple[Phase, ...] = ("L1", "L2", "L3")
CUSTOM = "custom"


class MeterConfig(Strict):
    id: str = Field(min_length=1)
    bus: str = Field(min_length=1)
    preset: str = "json"
    topic: str | None = None
    timeout_s: float | None = Field(default=None, gt=0)  # in place of the site's
    phases: tuple[Phase, ...] = PHASES  # the grid phase at each of the meter's channels
    invert: bool | tuple[bool, ...] = False  # reversed clamps: all, or by channel
    mapping: Sources | None = None
    # These three override what the preset says.
    on_change: bool | None = None
    zero_is_missing: bool | None = None
    current_step_a: float | None = Field(default=None, ge=0, le=10)

    @property
    def phase_indices(self) -> tuple[int, ...]:
        """For each channel, its grid phase as 0, 1 or 2."""
        return tuple(PHASES.index(phase) for phase in self.phases)

    @property
    def inverted(self) -> tuple[bool, ...]:
        """For each channel, whether its clamp is reversed."""
        return (self.invert,) * len(self.phases) if isinstance(self.invert, bool) else self.invert

    def resolved_preset(self) -> Preset:
        """The preset or the custom mapping, with this meter's overrides."""
        if self.mapping is None:
            preset = load_preset(self.preset)
        else:
            layout = MessageLayout(values=self.mapping, shared=True)
            preset = Preset(title="a custom mapping", topic_example="home/grid", layouts=(layout,))
        changes: dict[str, object] = {
            "zero_is_missing": self.zero_is_missing,
            "current_step_a": self.current_step_a,
        }
        if self.on_change is not None:
            update = {"on_change": self.on_change}
            changes["layouts"] = tuple(each.model_copy(update=update) for each in preset.layouts)
        return preset.model_copy(update={key: value for key, value in changes.items() if value is not None})

    @model_validator(mode="before")
    @classmethod
    def _mapping_means_custom(cls, given: object) -> object:
        if isinstance(given, dict) and given.get("mapping") is not None:
            return {"preset": CUSTOM, **given}
        return given

    @field_validator("preset")
    @classmethod
    def _known_preset(cls, name: str) -> str:
        known = (*preset_names(), CUSTOM)
        spelled = name.strip().lower().replace("_", "-")
        if spelled not in known:
            raise ValueError(f"unknown preset {name!r}; the known ones are {', '.join(known)}")
        return spelled

    @field_validator("phases", mode="before")
    @classmethod
    def _distinct_phases(cls, given: object) -> object:
        names = given if isinstance(given, list | tuple) else [given]
        phases = [name.strip().upper() if isinstance(name, str) else None for name in names]
        if not phases or any(phase not in PHASES for phase in phases):
            raise ValueError("give the grid phase at each channel, such as [L1, L2, L3] or [L2]")
        if len(set(phases)) < len(phases):
            raise ValueError("a phase is named twice; each channel measures another one")
        return phases

    @field_validator("invert", mode="before")
    @classmethod
    def _flags(cls, given: object) -> object:
        flags = given if isinstance(given, list | tuple) else [given]
        if not all(isinstance(flag, bool) for flag in flags):
            raise ValueError("give true, false, or one for each channel, such as [false, true, false]")
        return given

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        channels = len(self.phases)
        if len(self.inverted) != channels:
            raise ValueError(f"invert has {len(self.inverted)} entries, but phases has {channels}")
        if self.mapping is None and self.preset == CUSTOM:
            raise ValueError("the preset custom needs a mapping, which says where each value is")
        if self.mapping is not None:
            if self.preset != CUSTOM:
                raise ValueError(f"give the preset {self.preset} or a mapping, not both")
            _check_mapping(self.mapping, channels)
        bind(self.resolved_preset(), self.topic, channels)
        return self


def _check_mapping(mapping: Sources, channels: int) -> None:
    if not mapping:
        raise ValueError("the mapping is empty; it needs current_a, power_w or total_w")
    if "export_w" in mapping and "power_w" not in mapping:
        raise ValueError("the mapping has export_w, so it needs power_w for the import")
    if "total_export_w" in mapping and "total_w" not in mapping:
        raise ValueError("the mapping has total_export_w, so it needs total_w for the import")
    for quantity, source in mapping.items():
        wanted = 1 if quantity in TOTALS else channels
        for name, texts in (("topics", source.topic), ("paths", source.path)):
            if isinstance(texts, tuple) and len(texts) != wanted:
                why = "a total has one" if quantity in TOTALS else f"phases has {channels} entries"
                raise ValueError(f"{quantity} lists {len(texts)} {name}, but {why}")
