"""An OCPP 1.6 charger with a hungry car, cut down until one core can play thousands of them."""

import asyncio
import itertools
import json
import time

from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed

from ocpp_gateway.clock import resolve
from ocpp_gateway.fields import instant_s, iso_time

VOLTS = 230.9
CAPABILITIES = {"ChargingScheduleAllowedChargingRateUnit": "Current", "ChargeProfileMaxStackLevel": "8"}


def _sampled(measurand, unit, value, **more):
    return {
        "value": f"{value:.1f}",
        "context": "Sample.Periodic",
        "measurand": measurand,
        "unit": unit,
        **more,
    }


class LeanCharger:
    """`on_limit` is called with the charger and its former current, when a profile arrives or runs out."""

    def __init__(self, url, on_limit=lambda charger, before_a: None, **options):
        self._url, self._on_limit, self._options = url, on_limit, options
        self._ids, self._answers = itertools.count(), {}
        self._turn, self._tasks, self._lapse = asyncio.Lock(), set(), None
        self._energy_wh, self._counted_s = 0.0, time.time()
        self.socket = self.transaction_id = None
        self.current_a = 0.0
        self.limited_s = None  # when it first had a limit of this connection's
        self.lapses = self.reported = 0

    async def connect(self):
        self.limited_s = None
        self.socket = await connect(
            self._url,
            subprotocols=["ocpp1.6"],
            compression=None,
            ping_interval=None,
            open_timeout=60,
            proxy=None,
            **self._options,
        )
        self._spawn(self._read(self.socket))

    async def start(self):
        await self.call("BootNotification", {"chargePointVendor": "Feederwise", "chargePointModel": "Lean"})
        await self._plug()

    async def swap_car(self):
        self._follow(0, [{"limit": 0.0}])
        stop = {"transactionId": self.transaction_id, "meterStop": int(self._energy_wh)}
        self.transaction_id = None
        await self.call("StopTransaction", stop | {"timestamp": iso_time(time.time())})
        await self._plug()

    async def _plug(self):
        start = {"connectorId": 1, "idTag": "tag", "meterStart": int(self._energy_wh)}
        answer = await self.call("StartTransaction", start | {"timestamp": iso_time(time.time())})
        self.transaction_id = answer["transactionId"]

    async def call(self, action, payload):
        async with self._turn:
            message_id = str(next(self._ids))
            answer = self._answers[message_id] = asyncio.get_running_loop().create_future()
            self.reported += action == "MeterValues"
            await self.socket.send(json.dumps([2, message_id, action, payload]))
            kind, _, result, *_ = await answer
            assert kind == 3, result
            return result

    def meter_values(self):
        self._count_energy()
        values = [
            _sampled("Energy.Active.Import.Register", "Wh", self._energy_wh),
            _sampled("Power.Active.Import", "W", 3 * VOLTS * self.current_a),
            *(_sampled("Current.Import", "A", self.current_a, phase=f"L{n}") for n in (1, 2, 3)),
            *(_sampled("Voltage", "V", VOLTS, phase=f"L{n}-N") for n in (1, 2, 3)),
        ]
        sample = {"timestamp": iso_time(time.time()), "sampledValue": values}
        return {"connectorId": 1, "transactionId": self.transaction_id, "meterValue": [sample]}

    async def report(self):
        if self.transaction_id is not None:
            await self.call("MeterValues", self.meter_values())

    def _count_energy(self):
        before_s, self._counted_s = self._counted_s, time.time()
        self._energy_wh += 3 * VOLTS * self.current_a * (self._counted_s - before_s) / 3600

    def _spawn(self, work):
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(lambda _: (self._tasks.discard(task), task.cancelled() or task.exception()))

    async def _read(self, socket):
        try:
            async for message in socket:
                frame = json.loads(message)
                if frame[0] == 2:
                    await socket.send(json.dumps([3, frame[1], self._answer(*frame[2:])]))
                else:
                    resolve(self._answers.pop(frame[1]), frame)
        except ConnectionClosed:
            pass
        while self._answers:
            self._answers.popitem()[1].set_exception(ConnectionError())

    def _answer(self, action, payload):
        if action == "GetConfiguration":
            return {
                "configurationKey": [
                    {"key": k, "readonly": True, "value": v} for k, v in CAPABILITIES.items()
                ]
            }
        if action == "TriggerMessage" and payload["requestedMessage"] == "MeterValues":
            self._spawn(self.report())
        elif action == "ClearChargingProfile":
            return {"status": "Unknown"}
        elif action == "SetChargingProfile":
            profile = payload["csChargingProfiles"]
            if profile["chargingProfilePurpose"] == "TxProfile":
                self.limited_s = self.limited_s or time.time()
                schedule = profile["chargingSchedule"]
                self._follow(instant_s(schedule["startSchedule"]), schedule["chargingSchedulePeriod"])
        return {"status": "Accepted"}

    def _follow(self, start_s, periods, lapsed=False):
        self._count_energy()
        before_a, self.current_a = self.current_a, periods[0]["limit"]
        self.lapses += lapsed
        self._on_limit(self, before_a)
        if self._lapse is not None:
            self._lapse.cancel()
        if later := periods[1:]:
            wait_s = start_s + later[0]["startPeriod"] - time.time()
            self._lapse = asyncio.get_running_loop().call_later(wait_s, self._follow, start_s, later, True)
