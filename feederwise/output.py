"""Results go to standard output; notes, progress and logs to standard error."""

import json
import logging
import sys
from collections.abc import Iterable, Sequence


class _OneLine(logging.Formatter):
    """Text from a charger or a file must not be able to forge a line or drive the terminal."""

    def formatMessage(self, record: logging.LogRecord) -> str:
        return printable(super().formatMessage(record))


def printable(text: str) -> str:
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def start_logging(level: int = logging.INFO) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_OneLine("%(asctime)s %(levelname)-7s %(message)s", "%Y-%m-%dT%H:%M:%S%z"))
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    for package in ("controller", "ocpp_gateway", "sim_chargers"):
        logging.getLogger(package).setLevel(level)


def note(text: str) -> None:
    print(printable(text), file=sys.stderr)


def print_json(document: object) -> None:
    print(json.dumps(document, indent=1, allow_nan=False))


def table(header: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1) -> str:
    """The first `left` columns are aligned left, the others right."""
    lines = [[printable(cell) for cell in line] for line in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if i < left else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(line, widths, strict=True))
        ).rstrip()
        for line in lines
    )
