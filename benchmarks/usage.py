"""What a process and its children use."""

import asyncio
import math
import re
from pathlib import Path

import psutil

IDLE_S = 1.0


def _family(process):
    parent = psutil.Process(process.pid)
    return [parent, *parent.children(recursive=True)]


def memory_mb(process):
    """Resident, with pages that two of them share counted twice."""
    return sum(member.memory_info().rss for member in _family(process)) / 1e6


def cpu_s(process):
    return sum(sum(member.cpu_times()[:2]) for member in _family(process))


def _planner(family):
    return next(member for member in family if "controller.service.worker" in member.cmdline())


async def memories_mb(process):
    """Of the controller, and of its planner between plans: NaN while that is at work.

    It also sleeps for a moment whenever the pipe is full of its answer, so it has to stay idle for a while.
    """
    family = _family(process)
    parent, planner = family[0], _planner(family)
    before = planner.status(), planner.cpu_times()[:2]
    controller_mb, planner_mb = (member.memory_info().rss / 1e6 for member in (parent, planner))
    await asyncio.sleep(IDLE_S)
    resting = before == (planner.status(), planner.cpu_times()[:2]) and before[0] == psutil.STATUS_SLEEPING
    return controller_mb, planner_mb if resting else math.nan


def planner_peak_mb(process):
    """The most that it has ever held, which Linux keeps count of."""
    status = Path(f"/proc/{_planner(_family(process)).pid}/status").read_text()
    return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) * 1024 / 1e6
