"""The API for the commissioning test."""

import asyncio

from fastapi import APIRouter, HTTPException
from pydantic import BaseModel

from controller.service.controls import ServiceView
from controller.service.diagnosis import Finding


class Progress(BaseModel):
    running: bool
    testing: str | None
    findings: list[Finding]


def router(service: ServiceView) -> APIRouter:
    api = APIRouter(prefix="/api/commissioning")
    task: asyncio.Task[None] | None = None

    @api.get("")
    async def progress() -> Progress:
        if (test := service.controls.commissioning) is None or task is None:
            return Progress(running=False, testing=None, findings=[])
        return Progress(running=not task.done(), testing=test.testing, findings=test.findings)

    @api.post("", status_code=202)
    async def begin() -> Progress:
        """Step each charger in turn. All other cars pause until it ends."""
        nonlocal task
        if task is not None and not task.done():
            raise HTTPException(409, "a commissioning test is already running")
        task = asyncio.create_task(service.controls.commission().run())
        return await progress()

    @api.delete("")
    async def cancel() -> Progress:
        if task is not None:
            task.cancel()
            await asyncio.wait([task])
        return await progress()

    return api
