"""A gateway with a store, between scripted chargers and a simulated back end."""

import asyncio
import json
import sqlite3
from dataclasses import replace
from decimal import Decimal

from benchmarks.quiet import pass_time, quiet
from benchmarks.sim_backend import SimulatedBackend
from controller.core.core import Records
from controller.store.database import Database
from controller.store.journal import Journal
from ocpp_gateway.backend.routers import Routers
from ocpp_gateway.events import Authorised, Capped
from ocpp_gateway.server import Gateway
from ocpp_gateway.settings import Admission, BackendSettings, Settings
from tests.ocpp_gateway.rig import T0, Rig, iso, validator

OCMF = 'OCMF|{"FV":"1.0", "RD":[{"RV":1.50,"RU":"kWh"}]}|{"SD":"3045"}'


def verdict(answer):
    return (answer.get("idTagInfo") or answer["idTokenInfo"])["status"]


def profile(version, steps, purpose="TxDefaultProfile", id=1, level=0, unit="A", schedule=None, **fields):
    periods = [{"startPeriod": at_s, "limit": limit} for at_s, limit in steps]
    schedule = {
        "chargingRateUnit": unit,
        "startSchedule": iso(T0),
        "chargingSchedulePeriod": periods,
        **(schedule or {}),
    }
    if purpose == "Max":
        purpose = "ChargePointMaxProfile" if version == "1.6" else "ChargingStationMaxProfile"
    fields = {
        "stackLevel": level,
        "chargingProfilePurpose": purpose,
        "chargingProfileKind": "Absolute",
        **fields,
    }
    if version == "1.6":
        return {"chargingProfileId": id, "chargingSchedule": schedule, **fields}
    return {"id": id, "chargingSchedule": [{"id": id, **schedule}], **fields}


class BilledRig(Rig):
    def __init__(self):
        super().__init__()
        self.backend, self.database, self.journal = SimulatedBackend(self.clock), Database(None), None
        self.others, self.settings = [], None

    def link(self, **keys):
        return BackendSettings(**{"url": self.backend.url(), "id": "cp1", **keys})

    async def other_backend(self, **options):
        self.others.append(await SimulatedBackend(self.clock).start(**options))
        return self.others[-1]

    async def begin(self, version="1.6", link=None, admission=None, **keys):
        """A charger that has booted. With `link=False` it is local."""
        backends = {} if link is False else {"cp1": link or self.link(**keys)}
        chargers = (Admission("cp1", **admission or {}), Admission("cp2"))
        self.settings = Settings("127.0.0.1", 0, chargers, heartbeat_s=10**7, backends=backends)
        await self._open()
        peer = await self.ready(version)
        await quiet()
        return peer

    async def _open(self):
        self.journal = Journal(self.database, Records, self.clock)
        self.routers = Routers(self.journal.backends, self.clock, self._on_event)
        self.gateway = Gateway(self.settings, self.clock, self._on_event, self.routers)
        await self.gateway.start()

    async def reload(self, link, running=(), **others):
        backends = ({"cp1": link} if link else {}) | others
        self.settings = replace(self.settings, backends=backends, running=tuple(running))
        self.gateway.admit(self.settings)
        await quiet()

    async def kill(self, version=None):
        """Start anew from what is committed now. With a version, the charger connects again with no boot."""
        survivor = Database(None)
        self.database._connection.backup(survivor._connection)
        self.backend.drop()
        await self.gateway.close()
        await self.journal.close()
        self.database = survivor
        await self._open()
        if version:
            peer = await self.connect(version)
            await self.wait(6)
            return peer
        return await quiet()

    async def wait(self, seconds):
        await pass_time(self.clock, seconds)

    async def go_away(self):
        self.backend.go_away()
        await self.wait(2)

    async def come_back(self):
        self.backend.come_back()
        await self.wait(31)

    async def after(self, seconds, awaitable):
        """Its result, which must take just that long."""
        task = asyncio.ensure_future(awaitable)
        await self.wait(seconds - 0.01)
        assert not task.done()
        await self.wait(0.02)
        return task.result()

    async def request(self, action, payload, version=None):
        """The back end's call. Gives the result, or an error's code."""
        answer = self.backend.begin("cp1", action, payload)
        await quiet()
        kind, _, result, *_ = answer.result()
        if kind == 3 and version:
            validator(version, f"{action}Response").validate(
                json.loads(json.dumps(result), parse_float=Decimal)
            )
        return result

    def stored(self):
        rows = self.database._connection.execute("SELECT action FROM backend_journal ORDER BY number")
        return [action for (action,) in rows]

    def break_disk(self):
        def fail(*_):
            raise sqlite3.OperationalError("database or disk is full")

        self.database.write = fail

    @property
    def status(self):
        (status,) = self.routers.statuses("cp1")
        return status

    @property
    def standings(self):
        return [event.standing for event in self.of(Authorised) if event.standing != "accepted"]

    @property
    def caps(self):
        return self.of(Capped)[-1].profiles if self.of(Capped) else ()

    def bills(self, backend=None):
        return [(bill.tag, bill.start_wh, bill.stop_wh) for bill in (backend or self.backend).bills.values()]

    async def close(self):
        await super().close()
        if self.journal:
            await self.journal.close()
        for backend in (self.backend, *self.others):
            await backend.close()


async def authorise(peer, tag):
    payload = {"idTag": tag} if peer.v16 else {"idToken": {"idToken": tag, "type": "ISO14443"}}
    return verdict(await peer.call("Authorize", payload))


async def sample(peer, transaction_id, wh, signed=False):
    value = {"value": wh}
    if signed and peer.v16:
        value = {"value": OCMF, "format": "SignedData"}
    elif signed:
        value["signedMeterValue"] = {"signedMeterData": "AA==", "encodingMethod": "OCMF"}
    await peer.meter([value], transaction_id)
