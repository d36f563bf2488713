"""The planner's own process. It answers each problem on its input with a plan, and ends when that closes."""

import dataclasses
import gc
import os
import pickle
import signal
import struct
import sys
import time
from collections.abc import Callable
from typing import BinaryIO

from controller.service.memory import trim_heap

LENGTH = struct.Struct("!Q")
NICENESS = 5  # the guard comes first


def frame(message: object) -> bytes:
    data = pickle.dumps(message)
    return LENGTH.pack(len(data)) + data


def make_way() -> None:
    """For a process that works for the controller."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # a Ctrl-C is the controller's to handle
    if hasattr(os, "nice"):
        os.nice(NICENESS)


def _after(seconds: float) -> Callable[[], bool]:
    deadline = time.monotonic() + seconds
    return lambda: time.monotonic() > deadline


def serve(requests: BinaryIO, answers: BinaryIO) -> None:
    from solver.planning import plan  # only this process pays for the numerical libraries

    grid, previous = None, None
    while header := requests.read(LENGTH.size):
        problem, algorithm, budget_s = pickle.loads(requests.read(*LENGTH.unpack(header)))
        # The solver keeps what it derives from a grid, as long as it is handed the same object.
        grid = grid or problem.grid
        stop = None if budget_s is None else _after(budget_s)
        previous = plan(dataclasses.replace(problem, grid=grid), algorithm, previous, stop=stop)
        answers.write(frame(previous))
        answers.flush()
        del problem
        gc.collect()
        trim_heap()


if __name__ == "__main__":
    make_way()
    # Whatever a library prints must not end up among the answers.
    channel = os.fdopen(os.dup(sys.stdout.fileno()), "wb", buffering=0)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    try:
        serve(sys.stdin.buffer, channel)
    except BrokenPipeError:
        sys.exit(0)
