"""One charger across its connections: what is known of it, and the jobs that commands become."""

import math
from collections.abc import Callable

from ocpp_gateway import commands
from ocpp_gateway.clock import Clock
from ocpp_gateway.events import Answered, Dialect, Event, Lack, Learned, Needs, Ready, Started, Version
from ocpp_gateway.inbound.reports import Reports
from ocpp_gateway.outbound.discovery import Discovery
from ocpp_gateway.outbound.limits import ChargerLimits
from ocpp_gateway.outbound.offers import Offers
from ocpp_gateway.outbound.setup import Setup, Wishes
from ocpp_gateway.outbound.triggers import Triggers
from ocpp_gateway.settings import Admission, Settings
from ocpp_gateway.transport.calls import CallQueue, Job, Pause, Reply, Steps, ask
from ocpp_gateway.transport.frames import Call
from ocpp_gateway.transport.rate import RateLimit
from ocpp_gateway.versions.mapping import Mapping
from ocpp_gateway.versions.v16 import Ocpp16
from ocpp_gateway.versions.v21 import Ocpp21
from ocpp_gateway.versions.v201 import Ocpp201

MAPPINGS: dict[Version, Mapping] = {"1.6": Ocpp16(), "2.0.1": Ocpp201(), "2.1": Ocpp21()}

_ANNOUNCE_AGAIN_S = 60
_REPORT_WITHIN_S = 15
_ASK_PLACES_AGAIN_S = 120
_LONGEST_BOOT = 8192
_SILENT: frozenset[Lack] = frozenset({"reports"})


class AdmittedCharger:
    def __init__(
        self,
        admission: Admission,
        settings: Settings,
        id_tags: frozenset[str] | None,
        clock: Clock,
        emit: Callable[[Event], None],
    ) -> None:
        self.id = admission.id
        self.reports = Reports(admission, settings, id_tags, clock)
        self.rate = RateLimit(clock, settings.messages_per_s, settings.message_burst)
        self.settings = settings
        self._clock = clock
        self._emit = emit
        self._discovery = Discovery(admission, self._learned)
        self._announced: Ready | None = None
        self._announce_again_s = -math.inf
        self._calls_heard, self._silent = 0, False
        self._asking_plugs: set[int] = set()  # by EVSE
        self.reports.plugs.on_doubt = self._ask_other_plugs
        self._ask_places_s = -math.inf
        self.reports.on_unplaced = self._ask_places
        self.reports.gets_tx_profiles = self._gets_tx_profiles
        self.wishes: Wishes | None = None  # of its back end, if it has one
        self.last_boot: tuple[Version, str] | None = None  # as written, for a back end that it gets later
        self._speak("1.6")

    def _speak(self, version: Version) -> None:
        self.mapping = MAPPINGS[version]
        self._discovery.speak(version)
        self.setup = Setup(
            self.mapping,
            self.reports.admission,
            self.settings,
            self._discovery,
            self._clock,
            lambda: self.wishes,
        )
        self._forget_limits()

    def _forget_limits(self) -> None:
        offers = Offers(self.mapping, self.reports, self._discovery)
        self.abilities = offers.abilities
        self.limits = ChargerLimits(offers, self._add_job, self._emit, self._lost_profiles)

    def connect(self, version: Version, write: Callable[[str], None]) -> None:
        if version != self.mapping.version:
            self._speak(version)
        self._announced = None
        self.write = write
        self._triggers, self._silent = Triggers(self.mapping, self.reports), False
        self._asking_plugs.clear()
        self.limits.forget_profiles()
        self.reports.plugs.forget_states()
        self.calls = CallQueue(version, self._clock, self.settings.call_timeout_s, write, self._done)

    def booted(self) -> None:
        self._announced, self._silent = None, False
        self.calls.abandon()
        self._asking_plugs.clear()
        self._discovery.booted()
        self.abilities.booted()
        self.setup.booted()
        self.limits.booted()

    def keep_boot(self, call: Call) -> None:
        self.last_boot = (self.mapping.version, call.text) if len(call.text) <= _LONGEST_BOOT else None

    def set_up(self, *, booted: bool) -> None:
        # Before any limit, since some chargers accept a unit that they then misread.
        self.calls.add(Job(self.setup.read_capabilities(), urgent=True), first=True)
        self.calls.add(Job(self._finish_set_up(booted)))
        self.calls.open()

    def follow_clock(self, step_s: float, *, connected: bool) -> None:
        """All that was timed is begun afresh, as after our restart. The controller gives its limits anew."""
        was_open = connected and self.calls.is_open
        if was_open:
            self.calls.abandon()
        self.reports.follow_clock(step_s)
        self._announce_again_s = -math.inf
        self._forget_limits()
        if was_open:
            self.set_up(booted=False)
            self.calls.add(Job(self._triggers.time()))

    def has_called(self) -> None:
        self._calls_heard += 1
        if self._silent:
            self._silent = False
            self._announce()

    def notice(self, event: Event) -> None:
        """Take in an event of a message that has not been answered yet."""
        self.limits.notice(event)
        self._triggers.notice(event)
        # The charger cannot take a profile for a start or for a car's needs until it has our answer.
        if isinstance(event, Started):
            self.calls.hold(event.transaction_id)
        elif isinstance(event, Needs):
            for transaction in self.reports.transactions.running_on(event.connector):
                self.calls.hold(transaction.id)

    def queue(self, command: commands.Command) -> Answered | None:
        """Queue a command, and return the answer to one that it overtook."""
        transactions = self.reports.transactions
        if isinstance(command, commands.SetLimit | commands.AllowDischarge):
            # After our restart the controller may be the only one who knows the connector.
            transaction = transactions.get(command.transaction_id)
            transaction.connector = transaction.connector or command.connector
        match command:
            case commands.SetLimit(_, serial, connector, transaction_id):
                steps = self.limits.set_limit(command, transaction)
                job = Job(steps, True, serial, ("limit", connector), transaction_id)
            case commands.ClearLimit(_, serial, connector):
                job = Job(self.limits.clear_limit(connector), True, serial, ("limit", connector))
            case commands.SetDefault(_, serial):
                job = Job(self.limits.set_default(command), True, serial, "default")
            case commands.RemoteStart(_, serial, connector, id_tag):
                self.reports.remote_tags.append(id_tag.casefold())
                job = Job(ask(self.mapping.remote_start(connector, id_tag, serial)), serial=serial)
            case commands.RemoteStop(_, serial, transaction_id):
                name = transaction_id
                if not self.mapping.must_name_transaction:  # it is on 1.6 that a charger can mistake our id
                    name = transactions.charger_name(transaction_id)
                job = Job(ask(self.mapping.remote_stop(name)), serial=serial, transaction_id=transaction_id)
            case commands.RequestReading(_, connector):
                job = Job(self._triggers.reading(connector), key=("reading", connector))
            case commands.AllowDischarge():
                self.limits.consents.set(command.connector, transaction, command.allowed)
                return None
        overtaken = self.calls.add(job)
        if overtaken is None or overtaken[0].serial is None:
            return None
        return Answered(self.id, overtaken[0].serial, overtaken[1].outcome)

    def ask_statuses(self) -> None:
        def steps() -> Steps[None]:
            yield from self._triggers.statuses()

        self._add_job(Job(steps(), key="statuses"))

    def _finish_set_up(self, booted: bool) -> Steps[None]:
        limits = self.limits
        yield from self.setup.configure(
            booted=booted, discharge=limits.takes_discharge, reactive=limits.takes_reactive
        )
        self._announce()
        if not booted:
            # Only a boot obliges a charger to say what happened while we were not listening.
            heard = self._calls_heard
            if (yield from self._triggers.statuses()):
                yield from self._await_report(heard)

    def _await_report(self, heard: int) -> Steps[None]:
        """MicroOcpp waits for ever for an answer that was lost with a link, and makes no other call.

        Any result frees it. So one goes to a charger that has promised a status and stays silent.
        """
        if self._calls_heard == heard:
            yield Pause(self._clock.now() + self.settings.heartbeat_s + _REPORT_WITHIN_S)
        if self._calls_heard == heard:
            self.calls.answer_nothing()
            yield Pause(self._clock.now() + _REPORT_WITHIN_S)
        self._silent = self._calls_heard == heard

    def _ask_other_plugs(self, evse: int) -> None:
        def steps() -> Steps[None]:
            yield from self._triggers.other_plugs(evse)
            for event in self.reports.take_events():
                self.limits.notice(event)
                self._emit(event)

        # Once: a charger may accept any plug's number, and report the same free plug each time.
        if evse not in self._asking_plugs:
            self._asking_plugs.add(evse)
            self._add_job(Job(steps()))

    def _ask_places(self, evses: list[int]) -> None:
        if self._clock.steady() >= self._ask_places_s:
            self._ask_places_s = self._clock.steady() + _ASK_PLACES_AGAIN_S
            self._add_job(Job(self._triggers.unplaced_transactions(evses), key="places"))

    def _gets_tx_profiles(self) -> bool:
        return not (self.abilities.lacks_smart_charging or self._discovery.rules_out_tx_profile)

    def _announce(self, *, again: bool = False) -> None:
        limits, unit = self.limits, self._discovery.units[0]
        lacks = self.abilities.lacks | _SILENT if self._silent else self.abilities.lacks
        ready = Ready(self.id, unit, limits.takes_discharge, limits.takes_reactive, lacks)
        if again or ready != self._announced:
            self._announced = ready
            self._emit(ready)

    def _lost_profiles(self) -> None:
        """`Ready` has the controller send its default and limits anew, and learn from their answers."""

        def steps() -> Steps[None]:
            if self._clock.now() < self._announce_again_s:
                yield Pause(self._announce_again_s)
            self._announce_again_s = self._clock.now() + _ANNOUNCE_AGAIN_S
            if self._announced is not None:
                self._announce(again=True)

        self._add_job(Job(steps(), key="announce"))

    def _done(self, job: Job, reply: Reply) -> None:
        if job.then is not None:
            job.then()
        if job.serial is not None:
            self._emit(Answered(self.id, job.serial, reply.outcome, reply.cause))
        # The job may have shown that the charger takes something other than what was announced.
        if self._announced is not None:
            self._announce()

    def _learned(self, dialect: Dialect) -> None:
        self._emit(Learned(self.id, dialect))

    def _add_job(self, job: Job) -> None:
        self.calls.add(job)
