"""Shows how each meter message is read, beside a running controller or without one."""

import contextlib
from collections.abc import Callable, Iterator

from controller.errors import InputError
from controller.meters.feed import MeterFeed
from controller.meters.reader import MeterReader
from controller.meters.sample import MeterSample, Phases
from controller.service.exposure import open_broker
from controller.service.jobs import until_signalled
from controller.service.service import background, embedded_broker
from controller.service.wiring import meter_readers
from controller.site.schema import Site
from ocpp_gateway.clock import Clock, WallClock, sleep

SUMMARY_EVERY_S = 10.0


def describe(sample: MeterSample) -> str:
    def three(values: Phases, spec: str) -> str:
        return " ".join("-" if value is None else format(value, spec) for value in values)

    total = "-" if sample.total_w is None else f"{sample.total_w:+.0f}"
    currents, voltages = three(sample.current_a, "+.2f"), three(sample.voltage_v, ".1f")
    return f"{sample.meter}: A {currents}   V {voltages}   W {total}"


def summary(reader: MeterReader, now_s: float) -> Iterator[str]:
    counts = f"{reader.retained} retained, {reader.ignored} about other things, {reader.malformed} malformed"
    yield f"{reader.config.id}: {reader.messages} messages on {', '.join(reader.topics[:3])} ({counts})"
    if reader.problem:
        yield f"  the last malformed one: {reader.problem}"
    for name, field in reader.fields(now_s).items():
        value = "no reading" if field.value is None else f"{field.value:g}"
        age = "retained" if field.age_s is None else f"{field.age_s:.0f} s old"
        yield f"  {name} = {value}, {age}{'' if field.fresh else ', not used'}"


async def watch_meters(site: Site, show: Callable[[str], None]) -> None:
    if faults := open_broker(site):
        raise InputError(faults[0])
    clock, readers = WallClock(), meter_readers(site)
    async with contextlib.AsyncExitStack() as stack:
        try:
            broker = site.mqtt.to_broker()
        except ValueError as error:  # port 0: nobody could know where to publish
            raise InputError(f"mqtt: {error}") from None
        if site.mqtt.embedded is not None:
            # If the port is taken, that is the controller, and its broker will do.
            with contextlib.suppress(InputError):
                broker = await stack.enter_async_context(embedded_broker(site))
        feed = MeterFeed(readers, broker, clock, lambda sample: show(describe(sample)))
        await stack.enter_async_context(background(feed.run()))
        await stack.enter_async_context(background(_summarise(readers, clock, show)))
        await until_signalled()


async def _summarise(readers: list[MeterReader], clock: Clock, show: Callable[[str], None]) -> None:
    while True:
        await sleep(clock, SUMMARY_EVERY_S)
        for reader in readers:
            for line in summary(reader, clock.now()):
                show(line)
