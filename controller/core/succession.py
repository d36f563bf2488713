"""A core for a changed site file, which takes over from the running one with no charger dropped."""

from controller.core.core import Core
from controller.core.state.charger import Charger
from controller.core.state.outlet import Outlet
from controller.files.prices import Prices
from controller.site.schema import Site
from ocpp_gateway import events


def succeed(former: Core, site: Site, prices: Prices, now_s: float) -> Core:
    """`former` must not be used again. Sessions on chargers that `site` lacks are closed."""
    fleet = former.fleet
    memories = [charger.memory() for charger in fleet.chargers.values() if charger.seen]
    core = Core(site, prices, now_s, fleet.ledger.sessions(), memories)
    fleet.ledger.changed.update(core.fleet.ledger.changed)
    core.fleet.ledger = fleet.ledger
    core.serials, core.history, core.caps = former.serials, former.history, former.caps
    core.guesses.habits = former.guesses.habits
    for name, charger in fleet.chargers.items():
        if name in core.fleet.chargers:
            for event in _link_events(charger):
                core.handle(event, now_s)
            _inherit_charger(core.fleet.chargers[name], charger)
            for connector, outlet in fleet.connectors[name].items():
                if outlet.state is not None and connector not in core.fleet.connectors[name]:
                    core.handle(events.Status(name, connector, outlet.state), now_s)
                if heir := core.fleet.connectors[name].get(connector):
                    _inherit_outlet(heir, outlet, now_s)
                    core.guard.levers.update(heir)
    buses = {meter.id: meter.bus for meter in former.site.meters}
    kept = [meter.id for meter in site.meters if buses.get(meter.id) == meter.bus]
    core.guard.other.inherit(former.guard.other, kept, site.grid == former.site.grid)
    core.set_fallbacks(lower_only=True)
    core.follow(former.plan, now_s)
    core.reconsider(now_s)
    return core


def _link_events(charger: Charger) -> list[events.Event]:
    found: list[events.Event] = [events.ClockMeasured(charger.id, charger.skew_s)] if charger.skew_s else []
    found += [events.Connected(charger.id, charger.version)] if charger.version else []
    return [*found, charger.ready] if charger.ready else found


def _inherit_charger(heir: Charger, charger: Charger) -> None:
    heir.refuses_default, heir.refuses_zero_default = charger.refuses_default, charger.refuses_zero_default
    heir.in_watts = charger.in_watts or heir.config.dc


def _inherit_outlet(heir: Outlet, outlet: Outlet, now_s: float) -> None:
    # Not told as an event: a status that lags behind a start would end the session.
    heir.state, heir.state_s = outlet.state, outlet.state_s
    if heir.session is not outlet.session:
        return
    heir.book = outlet.book  # the leases out there were given under the former file
    heir.eased_s, heir.failures = outlet.eased_s, outlet.failures
    heir.refused_a, heir.retry_s = outlet.refused_a, outlet.retry_s
    if heir.terminals == outlet.terminals:
        heir.car, heir.active = outlet.car, outlet.active
        heir.active.response_s = heir.control.response_s
        if heir.config.reactive_kvar and outlet.config.reactive_kvar:
            heir.reactive = outlet.reactive
    heir.refresh(now_s)
