"""An imported feeder as the text of a site file, and of the profile file beside it."""

import csv
import io
import json
import math
import re
from collections.abc import Mapping, Sequence

from controller.feeders.feeder import Keys
from controller.files.profiles import DAY_S

_NEEDS_NO_QUOTES = re.compile(r"(?!(?i:null|true|false|yes|no|on|off|y|n)$)[A-Za-z][\w.-]*|0|[1-9]\d*")


def site_text(name: str, origin: str, grid: Keys) -> str:
    lines = [f"# Imported from {json.dumps(origin)}.", "version: 1", f"name: {_flow(name)}", "grid:"]
    for key, value in grid.items():
        if isinstance(value, list):
            lines += [f"  {key}:", *(line for entry in value for line in _entry(entry))]
        else:
            lines.append(f"  {key}: {_flow(value)}")
    return "\n".join(lines) + "\n"


def profiles_text(profiles: Mapping[str, Sequence[float]]) -> str:
    """One row for each step of the finest grid of times that fits them all."""
    steps = math.lcm(*map(len, profiles.values()))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["time", *profiles])
    for step in range(steps):
        minutes, seconds = divmod(round(step * DAY_S / steps), 60)
        time = f"{minutes // 60:02}:{minutes % 60:02}" + (f":{seconds:02}" if DAY_S / steps % 60 else "")
        writer.writerow([time, *(_flow(each[step * len(each) // steps]) for each in profiles.values())])
    return text.getvalue()


def _entry(keys: Keys) -> list[str]:
    """On one line, unless it has parts that deserve their own."""
    if not keys.keys() & {"transformer", "r_matrix_ohm", "loads", "generators"}:
        return [f"    - {_flow(keys)}"]
    lines = []
    for key, value in keys.items():
        if key in ("loads", "generators"):
            lines += [f"{key}:", *(f"  - {_flow(each)}" for each in value)]
        else:
            lines.append(f"{key}: {_flow(value)}")
    return [f"    {'  ' if i else '- '}{line}" for i, line in enumerate(lines)]


def _flow(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_flow(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_flow, value)) + "]"
    if isinstance(value, float):
        return f"{value + 0.0:.7g}"  # the sum drops the sign of a zero
    if isinstance(value, str) and _NEEDS_NO_QUOTES.fullmatch(value):
        return value
    return json.dumps(value, ensure_ascii=False)
