"""A billing back end on a loopback port and the injected clock, which can be away, slow or forgetful.

It knows a repeated start by its content on 1.6, as SteVe does, and by its transactionId on 2.x.
"""

import asyncio
import base64
import contextlib
import itertools
import json
from dataclasses import dataclass
from http import HTTPStatus
from urllib.parse import unquote

from websockets.asyncio.server import broadcast, serve
from websockets.exceptions import ConnectionClosed

from ocpp_gateway.fields import iso_time
from ocpp_gateway.transport.sockets import silent_logger

LOST, UNHEARD = "lost", "unheard"  # an answer that never leaves, and a call that never arrives
FIRST_ID = 5001


@dataclass
class Received:
    charger: str
    connection: int
    action: str
    payload: dict
    text: str
    at_s: float
    failed: bool = False


@dataclass
class Bill:
    charger: str
    id: int | str
    tag: str | None
    start_wh: float | None
    stop_wh: float | None = None
    stopped: bool = False
    reason: str | None = None


def register_wh(payload):
    samples = [each for value in payload.get("meterValue", []) for each in value["sampledValue"]]
    wanted = "Energy.Active.Import.Register"
    return next((each["value"] for each in samples if each.get("measurand", wanted) == wanted), None)


class SimulatedBackend:
    def __init__(self, clock):
        self.clock, self.port = clock, 0
        self.received, self.bills, self.faults, self.handshakes, self.sent = [], {}, [], [], []
        self.sockets = {}
        self.blocked, self.passwords = set(), {}
        self.boot_status, self.refusing = "Accepted", None  # the second is an HTTP status
        self.delay_s = 0.0
        self.rule = lambda charger, action, payload: (
            None
        )  # may give a payload, an error code, LOST or UNHEARD
        self._ids, self._connections, self._calls = itertools.count(FIRST_ID), itertools.count(), {}
        self._starts, self._server = {}, None

    def url(self, scheme="ws", host="127.0.0.1"):
        return f"{scheme}://{host}:{self.port}/billing"

    async def start(self, versions=("1.6", "2.0.1", "2.1"), **options):
        self._server = await serve(
            self._serve,
            "127.0.0.1",
            self.port,
            process_request=self._check,
            select_subprotocol=lambda _, offered: next((p for p in offered if p[4:] in versions), None),
            ping_interval=None,
            compression=None,
            logger=silent_logger(),
            **options,
        )
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def close(self):
        self.drop()
        self._server.close()
        await self._server.wait_closed()

    def drop(self):
        for socket in self.sockets.values():
            socket.transport.abort()

    def go_away(self):
        self.refusing = HTTPStatus.SERVICE_UNAVAILABLE
        self.drop()

    def come_back(self):
        self.refusing = None

    def calls(self, *actions):
        return [each.payload for each in self.received if each.action in actions]

    def write(self, charger, frame):
        broadcast([self.sockets[charger]], frame if isinstance(frame, str | bytes) else json.dumps(frame))

    def begin(self, charger, action, payload):
        """A future of the whole frame that answers it."""
        message_id = f"b{len(self._calls)}"
        self._calls[message_id] = answer = asyncio.get_running_loop().create_future()
        self.write(charger, [2, message_id, action, payload])
        return answer

    def _check(self, socket, request):
        header = request.headers.get("Authorization")
        credentials = header and base64.b64decode(header.removeprefix("Basic "))
        self.handshakes.append((request.path, credentials))
        name = unquote(request.path.partition("?")[0].rpartition("/")[2])
        if name in self.passwords and credentials != f"{name}:".encode() + self.passwords[name]:
            return socket.respond(HTTPStatus.UNAUTHORIZED, "")
        socket.charger = name
        if self.refusing:
            response = socket.respond(self.refusing, "")
            response.headers["Location"] = f"{self.url()}/elsewhere/{name}"
            return response
        return None

    async def _serve(self, socket):
        name, connection, unanswered = socket.charger, next(self._connections), set()
        self.sockets[name] = socket
        with contextlib.suppress(ConnectionClosed):
            async for text in socket:
                frame = json.loads(text)
                if frame[0] == 2:
                    if unanswered:
                        self.faults.append(f"{name} has two calls outstanding")
                    unanswered.add(frame[1])
                    heard = Received(name, connection, frame[2], frame[3], text, self.clock.now())
                    self._take(socket, frame[1], heard, unanswered)
                elif frame[0] == 6:
                    self.sent.append(frame)
                elif frame[1] in self._calls and not self._calls[frame[1]].done():
                    self._calls[frame[1]].set_result(frame)
                else:
                    self.faults.append(f"{name} answers a call that was not made: {text}")
        if self.sockets.get(name) is socket:
            del self.sockets[name]

    def _take(self, socket, message_id, heard, unanswered):
        ruling = self.rule(heard.charger, heard.action, heard.payload)
        if ruling == UNHEARD:
            return
        self.received.append(heard)
        heard.failed = isinstance(ruling, str) and ruling != LOST
        if heard.failed:
            frame = [4, message_id, ruling, "", {}]
        else:
            result = self._result(heard.charger, heard.action, heard.payload)
            frame = [3, message_id, ruling if isinstance(ruling, dict) else result]

        def answer():
            unanswered.discard(message_id)
            if not socket.transport.is_closing():
                broadcast([socket], json.dumps(frame))

        if ruling != LOST and self.delay_s:
            self.clock.call_at(self.clock.now() + self.delay_s, answer)
        elif ruling != LOST:
            answer()

    def _result(self, charger, action, payload):
        tag = payload.get("idTag") or payload.get("idToken", {}).get("idToken")
        info = {"status": "Blocked" if tag in self.blocked else "Accepted"}
        verdict = {} if tag is None else {"idTagInfo" if "idTag" in payload else "idTokenInfo": info}
        now = {"currentTime": iso_time(self.clock.now())}
        match action, payload.get("eventType"):
            case "BootNotification", _:
                return {"status": self.boot_status, "interval": 300, **now}
            case "Heartbeat", _:
                return now
            case "StartTransaction", _:
                content = (charger, payload["connectorId"], tag, payload["timestamp"], payload["meterStart"])
                if content not in self._starts:
                    self._starts[content] = number = next(self._ids)
                    self.bills[charger, number] = Bill(charger, number, tag, payload["meterStart"])
                return {"transactionId": self._starts[content], **verdict}
            case "StopTransaction", _:
                self._stop(charger, payload["transactionId"], payload["meterStop"], payload.get("reason"))
            case "TransactionEvent", "Started":
                name = payload["transactionInfo"]["transactionId"]
                self.bills.setdefault((charger, name), Bill(charger, name, tag, register_wh(payload)))
            case "TransactionEvent", "Ended":
                said = payload["transactionInfo"]
                self._stop(charger, said["transactionId"], register_wh(payload), said.get("stoppedReason"))
            case "DataTransfer" | "NotifyEVChargingNeeds", _:
                return {"status": "Accepted"}
        return verdict

    def _stop(self, charger, name, stop_wh, reason):
        bill = self.bills.setdefault((charger, name), Bill(charger, name, None, None))
        bill.stopped, bill.stop_wh, bill.reason = True, stop_wh, reason
