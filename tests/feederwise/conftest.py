import io
import json
import logging
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

from feederwise.cli import main


class Result(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def examples():
    return Path(__file__).parents[2] / "examples"


@pytest.fixture
def cli(monkeypatch, capsys):
    """Runs the entry point in this process. What would be a traceback fails the test."""

    def run(*arguments, stdin=""):
        monkeypatch.setattr(sys, "argv", ["feederwise", *map(str, arguments)])
        monkeypatch.setattr(sys, "stdin", io.StringIO(stdin))
        with pytest.raises(SystemExit) as ended:
            main()
        return Result(ended.value.code or 0, *capsys.readouterr())

    yield run
    for package in ("controller", "ocpp_gateway", "sim_chargers"):
        logging.getLogger(package).setLevel(logging.NOTSET)
