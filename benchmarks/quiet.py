"""Waiting until nothing more will happen, where both ends of every socket are on this event loop."""

import asyncio

QUIET_TURNS = 2


async def quiet(on_turn=None):
    """Returns when no task can run and no socket has anything to read: only the clock can wake them."""
    loop, turns = asyncio.get_running_loop(), 0
    while turns < QUIET_TURNS:
        await asyncio.sleep(0)
        if on_turn:
            await on_turn()
        turns = 0 if loop._ready or loop._selector.select(0) else turns + 1


async def pass_time(clock, seconds):
    until_s = clock.now() + seconds
    await quiet()
    while clock.now() < until_s:
        clock.advance_to(min(clock.next_timer_s, until_s))
        await quiet()
