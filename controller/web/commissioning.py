"""The API for the commissioning test."""

import asyncio

from fastapi import APIRouter, HTTPException
from pydantic import BaseModel

from controller.core.diagnosis import Finding
from controller.service.commissioning import Commissioning
from controller.service.service import Service


class Progress(BaseModel):
    running: bool
    testing: str | None
    findings: list[Finding]


def router(service: Service) -> APIRouter:
    api = APIRouter(prefix="/api/commissioning")
    test = Commissioning(service.core, service.pump, service.clock)
    task: asyncio.Task[None] | None = None

    @api.get("")
    async def progress() -> Progress:
        return Progress(
            running=task is not None and not task.done(), testing=test.testing, findings=test.findings
        )

    @api.post("", status_code=202)
    async def begin() -> Progress:
        """Step each charger in turn. All other cars pause until it ends."""
        nonlocal task
        if task is not None and not task.done():
            raise HTTPException(409, "a commissioning test is already running")
        test.findings = []
        task = asyncio.create_task(test.run())
        return await progress()

    @api.delete("")
    async def cancel() -> Progress:
        if task is not None:
            task.cancel()
            await asyncio.wait([task])
        return await progress()

    return api
