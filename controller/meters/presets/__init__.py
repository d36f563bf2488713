"""The meter families that are known by name: one TOML file each, in this folder."""

import tomllib
from functools import cache
from importlib.resources import files

from controller.meters.mapping import Preset


@cache
def preset_names() -> tuple[str, ...]:
    names = (entry.name for entry in files(__name__).iterdir())
    return tuple(sorted(name.removesuffix(".toml") for name in names if name.endswith(".toml")))


@cache
def load_preset(name: str) -> Preset:
    return Preset.model_validate(tomllib.loads((files(__name__) / f"{name}.toml").read_text("utf-8")))
