"""From the rows of a price file, in any format, to a series with no gaps or overlaps."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np

from controller.errors import InputError
from controller.files.document import Document
from controller.files.price_series import Prices
from controller.files.table import Row, Table
from controller.files.times import Moment

_LONE_STEP_S = 3600.0
_END_SLACK_S = 60.0  # some write an hour's end as 00:59
# Far above any tariff in any currency. It keeps sums finite and the planner's numbers in range.
MAX_PER_KWH = 1e6


@dataclass(frozen=True, slots=True)
class PriceStep:
    line: int
    start: Moment
    per_kwh: float | None  # None: the row gives no price
    end: Moment | None = None

    @property
    def length_s(self) -> float | None:
        """Around a clock change a stated end can be read in several ways, and SMARD's can be wrong."""
        ends_s = () if self.end is None else (self.end.first_s, self.end.last_s)
        lengths_s = (end_s - at_s for end_s in ends_s for at_s in (self.start.first_s, self.start.last_s))
        return min((length_s for length_s in lengths_s if length_s > 0), default=None)


@dataclass(frozen=True, slots=True)
class Listing:
    """What a format hands over."""

    steps: Sequence[PriceStep]
    unit: str = "money per kWh"  # of the file's own figures
    area: str | None = None
    zone: ZoneInfo | None = None  # that of its times, where the format fixes one


def step_of(table: Table, row: Row, column: str, divisor: int) -> PriceStep:
    """The row has a start, perhaps an end, and in `column` a price that is `divisor` times that per kWh."""
    start, price = table.moment(row, "start"), table.optional_number(row, column)
    end = table.moment(row, "end") if table.text(row, "end") else None
    # Rounded, so that 69.30 per MWh is 0.0693 and not 0.06929999999999999.
    return PriceStep(row.line, start, None if price is None else round(price / divisor, 12), end)


def assemble(document: Document, steps: Sequence[PriceStep]) -> Prices:
    """Each price lasts until the next start, and the last until its end, or as long as the one before."""
    by_start: dict[float, PriceStep] = {}
    for start_s, step in _placed(document, [step for step in steps if not step.start.skipped]):
        other = by_start.setdefault(start_s, step)
        if other.per_kwh != step.per_kwh:
            raise document.error(
                step.line, f"{document.counted_in} {other.line} has the same start and another price"
            )
    # A file with 24 rows every day has one for the hour that spring leaves out. The real hour wins.
    for step in steps:
        if step.start.skipped and step.per_kwh is not None:
            by_start.setdefault(step.start.first_s, step)

    starts_s = sorted(by_start)
    priced = [index for index, start_s in enumerate(starts_s) if by_start[start_s].per_kwh is not None]
    if not priced:
        raise InputError(f"{document.name}: the file has no prices")
    last_step_s = starts_s[-1] - starts_s[-2] if len(starts_s) > 1 else _LONE_STEP_S
    last_step_s = by_start[starts_s[-1]].length_s or last_step_s
    # Rows at the end may be empty, as those of a day whose auction has not yet closed are.
    edges_s = [*starts_s, starts_s[-1] + last_step_s][: priced[-1] + 2]
    per_kwh = [_price(document, by_start[start_s]) for start_s in edges_s[:-1]]
    for start_s, next_s in pairwise(edges_s):
        step = by_start[start_s]
        if start_s + (step.length_s or next_s - start_s) < next_s - _END_SLACK_S:
            until = datetime.fromtimestamp(next_s, document.zone).isoformat(" ", "minutes")
            raise document.error(step.line, f"there is no price from the end of this one until {until}")
    return Prices(np.array(edges_s), np.array(per_kwh), document.zone)


def _price(document: Document, step: PriceStep) -> float:
    if step.per_kwh is None:
        raise document.error(step.line, "the price has no value")
    if abs(step.per_kwh) > MAX_PER_KWH:
        raise document.error(step.line, f"a price of {step.per_kwh:g} per kWh is not plausible")
    return step.per_kwh


def _placed(document: Document, steps: Sequence[PriceStep]) -> list[tuple[float, PriceStep]]:
    """Where a local time occurs twice in autumn, only the order of the rows tells which is which."""
    clear_s = [step.start.first_s for step in steps if step.start.first_s == step.start.last_s]
    rising = all(a <= b for a, b in pairwise(clear_s))
    falling = not rising and all(a >= b for a, b in pairwise(clear_s))
    first_prices: dict[float, float | None] = {}
    placed = []
    for step in reversed(steps) if falling else steps:
        first_s, last_s = step.start.first_s, step.start.last_s
        again = first_s in first_prices
        differs = first_prices.setdefault(first_s, step.per_kwh) != step.per_kwh
        if first_s != last_s and differs and not (rising or falling):
            raise document.error(
                step.line,
                "this time occurs twice as the clocks go back, and the rows are not in order; "
                "sort them, or give the times an offset such as +01:00",
            )
        placed.append((last_s if again else first_s, step))
    return placed
