"""Keeps all back ends together from crowding the guard out of the event loop."""

import asyncio
from collections import deque

from ocpp_gateway.clock import resolve

TOKENS_PER_TURN = 3  # a cut takes some eight turns from the meter to the charger


class LoopTurns:
    """A few frames in each turn of the loop, first come first served, however many links have work."""

    def __init__(self) -> None:
        self._spent = 0
        self._waiting: deque[tuple[asyncio.Future[None], int]] = deque()

    async def take(self, tokens: int) -> None:
        loop = asyncio.get_running_loop()
        if not self._spent:
            loop.call_soon(self._next_turn)
        if self._spent < TOKENS_PER_TURN:
            self._spent += tokens
        else:
            self._waiting.append((turn := loop.create_future(), tokens))
            await turn

    def _next_turn(self) -> None:
        self._spent = 0
        while self._waiting and self._spent < TOKENS_PER_TURN:
            turn, tokens = self._waiting.popleft()
            self._spent += tokens * resolve(turn, None)
        if self._spent:
            asyncio.get_running_loop().call_soon(self._next_turn)
