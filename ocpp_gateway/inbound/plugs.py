"""The state of a 2.x EVSE, from those of its plugs, which OCPP calls connectors.

One free plug does not make a free EVSE: the car may be on another that has yet to report. To call it free
too soon would end that car's session.
"""

from collections.abc import Callable

from ocpp_gateway.events import State

# An EVSE's other plugs become unavailable while one is in use.
_PRECEDENCE: tuple[State, ...] = ("occupied", "faulted", "available", "unavailable")


class Plugs:
    def __init__(self) -> None:
        # Called with an EVSE that has a free plug, and may have a car on one that we have never heard of.
        self.on_doubt: Callable[[int], None] = lambda evse: None
        self._states: dict[int, dict[int, State]] = {}  # as reported on this connection, by EVSE and plug
        self._in_use: dict[int, int | None] = {}  # an EVSE is missing until that is known

    def forget_states(self) -> None:
        self._states.clear()

    def in_use(self, evse: int) -> int | None:
        return self._in_use.get(evse)

    def use(self, evse: int, plug: int | None) -> None:
        """Note the plug of a transaction, or with None that there is no transaction."""
        self._in_use[evse] = plug

    def release(self, evse: int) -> None:
        """Its transaction is over. If a free plug has raised a doubt, only the other plugs can settle it."""
        if not (self.is_in_doubt(evse) and "available" in self._states.get(evse, {}).values()):
            self.use(evse, None)

    def is_in_doubt(self, evse: int) -> bool:
        return evse not in self._in_use

    def has_reported(self, evse: int, plug: int) -> bool:
        return plug in self._states.get(evse, ())

    def occupied(self, evse_count: int) -> list[int] | None:
        """The EVSEs that have a car. None until each has reported."""
        if len(self._states) < evse_count:
            return None
        return [evse for evse, plugs in self._states.items() if "occupied" in plugs.values()]

    def report(self, evse: int, plug: int, state: State) -> None:
        plugs = self._states.setdefault(evse, {})
        plugs[plug] = state
        used = self._in_use.get(evse)
        if state == "occupied" and (used is None or plugs.get(used, state) != "occupied"):
            self._in_use[evse] = plug
        elif state == "available" and plug == used:
            self._in_use[evse] = None
        elif state == "available" and self.is_in_doubt(evse):
            self.on_doubt(evse)

    def state(self, evse: int) -> State | None:
        """None while that cannot be told yet."""
        plugs, used = self._states.get(evse, {}), self._in_use.get(evse)
        state = min(plugs.values(), key=_PRECEDENCE.index, default=None)
        if used is not None and state != "occupied":
            return plugs.get(used)
        return None if state == "available" and self.is_in_doubt(evse) else state
