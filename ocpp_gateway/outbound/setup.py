"""Reading what a charger can do and setting up its metering, without driving it into a boot loop."""

import itertools
import logging
from collections.abc import Callable

from ocpp_gateway.clock import Clock
from ocpp_gateway.fields import integer
from ocpp_gateway.outbound.capabilities import Capabilities
from ocpp_gateway.outbound.discovery import Discovery
from ocpp_gateway.settings import Admission, Settings
from ocpp_gateway.transport.calls import Reply, Request, Steps
from ocpp_gateway.versions.mapping import Mapping, Setting

logger = logging.getLogger(__name__)

_ENERGY, _POWER, _CURRENT = "Energy.Active.Import.Register", "Power.Active.Import", "Current.Import"
_EXPORT = ("Energy.Active.Export.Register", "Power.Active.Export", "Current.Export")
_REACTIVE = ("Power.Reactive.Import", "Power.Reactive.Export")
_SLOWER_INTERVALS_S = (30, 60)

# A boot in the middle of a probe is more telling than one that merely follows it.
_INTERRUPTED_STRIKES, _SOON_AFTER_STRIKES, _MAX_STRIKES = 2, 1, 4
_SOON_AFTER_S = 120

Wishes = dict[Setting, str]  # what a back end has asked for


def combined(setting: Setting, ours: str, theirs: str | None) -> str:
    """The shorter of two intervals, of which 0 means never, or the union of two lists."""
    if setting.endswith("interval"):
        theirs_s = integer(theirs) or 0
        return str(theirs_s) if 0 < theirs_s < int(ours) else ours
    names = (name.strip() for name in f"{ours},{theirs or ''}".split(","))
    return ",".join(dict.fromkeys(filter(None, names)))


class Setup:
    def __init__(
        self,
        mapping: Mapping,
        admission: Admission,
        settings: Settings,
        discovery: Discovery,
        clock: Clock,
        wishes: Callable[[], Wishes | None],
    ) -> None:
        """`wishes` gives None while the charger has no back end."""
        self._wishes = wishes
        self._choices: dict[Setting, list[str]] = {}  # ours, from the one that it has accepted on
        self._mapping = mapping
        self._admission = admission
        self._settings = settings
        self._discovery = discovery
        self._clock = clock
        self._done = False
        self._deaf = False
        self._interrupted = False
        self._probed_s: float | None = None
        self._strikes = 0
        self._fragile = False

    def booted(self) -> None:
        self._done = False
        if self._interrupted:
            self._strikes += _INTERRUPTED_STRIKES
            self._fragile = True
        elif self._probed_s is not None and self._clock.steady() - self._probed_s <= _SOON_AFTER_S:
            self._strikes += _SOON_AFTER_STRIKES
        else:
            self._strikes = 0
        self._interrupted, self._probed_s = False, None
        if self._strikes >= _MAX_STRIKES and self._admission.dialect.probe is None:
            logger.warning(
                "Charger %s reboots when it is configured, so it is left as it is", self._admission.id
            )
            self._discovery.stop_probing()

    def read_capabilities(self) -> Steps[None]:
        self._deaf = False
        if not self._is_due:
            return
        mapping = self._mapping
        reply = yield from self._probe(mapping.get_capabilities(*mapping.capabilities))
        found = mapping.read_capabilities(reply)
        if reply.outcome == "rejected" and not reply.unsupported:
            # A charger may limit the keys in one call, down to one (B06.FR.16).
            for name in mapping.capabilities:
                if not self._deaf:
                    found |= mapping.read_capabilities(
                        (yield from self._probe(mapping.get_capabilities(name)))
                    )
        if found or not self._deaf:
            self._discovery.capabilities = Capabilities.read(found)

    def configure(self, *, booted: bool, discharge: bool, reactive: bool) -> Steps[None]:
        if not self._is_due:
            return
        choices = self._all_choices(discharge, reactive)
        if booted:  # the answer to a boot has said it already
            del choices["heartbeat_interval"]
        # What it was set to before it came to us is its back end's wish as well.
        held: Wishes = {}
        if self._wishes() is not None and not self._fragile:
            held = self._mapping.read_settings((yield from self._probe(self._mapping.get_settings(*choices))))
        for setting, values in choices.items():
            theirs = (held | (self._wishes() or {})).get(setting)
            ladder: dict[str, int] = {}  # each value to try, with the choice of ours that is in it
            for wish, (i, ours) in itertools.product((theirs, None), enumerate(values)):
                ladder.setdefault(combined(setting, ours, wish), i)
            for value, i in ladder.items():
                if self._deaf:
                    return
                if self._mapping.is_configured(
                    (yield from self._probe(self._mapping.configure(setting, value)))
                ):
                    self._choices[setting] = values[i:]
                    break
            else:
                logger.warning(
                    "Charger %s did not accept the %s", self._admission.id, setting.replace("_", " ")
                )
        self._done = not self._deaf

    def values_with(self, setting: Setting, theirs: str) -> list[str]:
        """What to try for a back end's wish, in order. It may cost us measurands, but not the currents."""
        if not self._discovery.may_probe:
            return [theirs]
        first, *others = self._choices.get(setting) or self._all_choices(False, False)[setting]
        lesser = [ours for ours in others if setting == "measurands" and _CURRENT in ours]
        return list(dict.fromkeys(combined(setting, ours, theirs) for ours in (first, *lesser)))

    def _all_choices(self, discharge: bool, reactive: bool) -> dict[Setting, list[str]]:
        wanted_s = self._settings.reading_interval_s
        # A 1.6 start and stop always hold the register. On 2.x they hold only what is asked for.
        registers = [f"{_ENERGY},{_EXPORT[0]}", _ENERGY] if discharge and not self._fragile else [_ENERGY]
        return {
            "measurands": self._measurands(discharge, reactive),
            "reading_interval": [str(wanted_s), *(str(s) for s in _SLOWER_INTERVALS_S if s > wanted_s)],
            **dict.fromkeys(self._mapping.register_settings, registers),
            "heartbeat_interval": [str(self._settings.heartbeat_s)],
        }

    @property
    def _is_due(self) -> bool:
        return self._discovery.may_probe and not self._done

    def _probe(self, request: Request) -> Steps[Reply]:
        self._interrupted, self._probed_s = True, self._clock.steady()
        reply = yield request
        self._interrupted = self._deaf = reply.timed_out
        return reply

    def _measurands(self, discharge: bool, reactive: bool) -> list[str]:
        """Ever shorter lists, since one measurand that a charger lacks makes it reject them all."""
        basic = (_ENERGY, _POWER, _CURRENT, "Voltage")
        with_soc = (*basic, "SoC")
        two_way = with_soc + _EXPORT if discharge else with_soc
        lists = [two_way + _REACTIVE if reactive else two_way, two_way, with_soc, basic, basic[:3]]
        if self._fragile:  # a long list may be what brought it down
            lists = [basic[:3]]
        if self._admission.dc:
            lists += [(_ENERGY, _POWER, "SoC"), (_ENERGY, _POWER), (_ENERGY,)]
        else:
            lists += [(_ENERGY, _CURRENT), (_ENERGY, _POWER), (_ENERGY,)]
        return [",".join(names) for names in dict.fromkeys(lists)]
