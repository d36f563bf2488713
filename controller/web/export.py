"""Sessions as CSV that a spreadsheet opens safely, and that `simulate --sessions` reads."""

import csv
import io
import re
from collections.abc import AsyncIterator, Iterable
from functools import partial

from controller.core.state.session import Session
from controller.service.controls import ServiceView
from controller.snapshot.cars import moment
from controller.store.database import Database

BATCH = 200  # the store's thread also writes limits, which must not wait long
COLUMNS = (
    *("id", "charger", "arrival", "departure", "energy_kwh"),
    *("discharged_kwh", "connector", "transaction_id", "stop_reason", "estimated"),
)
# Also after a separator, since a spreadsheet that splits at another one than ours ignores our quotes.
_FORMULA = re.compile(r"(^|[;,])(?=[\s\"]*[-+=@\uff0d\uff0b\uff1d\uff20])")


def as_text(cell: str) -> str:
    return _FORMULA.sub(r"\1'", "".join(c if c.isprintable() else " " for c in cell))


async def sessions_csv(service: ServiceView, from_s: float, to_s: float) -> AsyncIterator[str]:
    zone = service.status.site.zone

    def row(session: Session) -> tuple[object, ...]:
        return (
            session.id,
            as_text(session.charger),
            moment(session.started_s, zone).isoformat(),
            session.stopped_s and moment(session.stopped_s, zone).isoformat(),
            f"{session.charged_kwh - session.discharged_kwh:.3f}",
            f"{session.discharged_kwh:.3f}",
            session.connector,
            as_text(session.transaction_id),
            as_text(session.stop_reason or ""),
            str(session.energy.verdict.estimated).lower(),
        )

    yield "\ufeff" + _lines([COLUMNS])  # without the mark, Excel does not take it for UTF-8
    after = (from_s, "")
    while batch := await service.controls.journal.ask(
        partial(Database.started, after=after, before_s=to_s, limit=BATCH)
    ):
        yield _lines(map(row, batch))
        after = (batch[-1].started_s, batch[-1].id)


def _lines(rows: Iterable[Iterable[object]]) -> str:
    csv.writer(text := io.StringIO()).writerows(rows)
    return text.getvalue()
