"""The HTTP application, served on the controller's own event loop."""

import asyncio
import contextlib
import socket
from collections.abc import AsyncIterator, Iterator

import uvicorn
from fastapi import Depends, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.security import HTTPBearer
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from controller.errors import InputError
from controller.service.controls import ServiceView
from controller.service.requests import in_words
from controller.service.wiring import listening
from controller.site.fields import Address
from controller.web import backends, commissioning, drivers, pages, sessions, site
from controller.web.gate import Gate
from controller.web.metrics import SiteCollector, exposition

MAX_CONNECTIONS = 200


def application(service: ServiceView) -> FastAPI:
    # The interactive pages load scripts from elsewhere, and a site may have no way out.
    app = FastAPI(title="Feederwise", version="1", docs_url=None, redoc_url=None)
    # This only describes the token in OpenAPI. The gate checks it.
    operator = [
        Depends(HTTPBearer(auto_error=False, scheme_name="operator", description="http.token, if set"))
    ]

    def status(good: bool) -> Response:
        return JSONResponse({"ok": good}, 200 if good else 503)

    @app.exception_handler(RequestValidationError)
    async def refuse(_: Request, error: RequestValidationError) -> Response:
        return JSONResponse({"detail": in_words(error.errors())}, 422)

    @app.exception_handler(InputError)
    async def refuse_input(_: Request, error: InputError) -> Response:
        return JSONResponse({"detail": str(error).encode(errors="replace").decode()}, 422)

    @app.get("/healthz")
    async def healthz() -> Response:
        """200 while the guard runs."""
        return status(service.status.healthy)

    @app.get("/readyz")
    async def readyz() -> Response:
        """200 once chargers can connect."""
        return status(service.status.ready)

    @app.get("/metrics", dependencies=operator)
    async def metrics() -> Response:
        return Response(await exposition(SiteCollector(service.status)), media_type=CONTENT_TYPE_PLAIN_0_0_4)

    for part in (site.router, sessions.router, drivers.link_router, commissioning.router, backends.router):
        app.include_router(part(service), dependencies=operator)
    app.include_router(drivers.router(service))
    app.include_router(pages.router())
    return app


class _Server(uvicorn.Server):
    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # signals are the controller's


@contextlib.asynccontextmanager
async def serving(service: ServiceView) -> AsyncIterator[Address]:
    """Yields the address that was bound. Raises InputError if it cannot start."""
    http = service.status.site.http
    config = uvicorn.Config(
        Gate(application(service), service),
        interface="asgi3",
        lifespan="off",
        ws="none",
        log_config=None,
        log_level="error",
        access_log=False,
        server_header=False,
        limit_concurrency=MAX_CONNECTIONS,
        timeout_graceful_shutdown=1,
        ssl_certfile=http.tls.cert if http.tls else None,
        ssl_keyfile=http.tls.key if http.tls else None,
    )
    with listening("http", http.listen):
        config.load()
        listener = socket.create_server(
            http.listen, family=socket.AF_INET6 if ":" in http.listen.host else socket.AF_INET
        )
    server = _Server(config)
    with listener:
        task = asyncio.create_task(server.serve([listener]))
        try:
            yield Address(http.listen.host, listener.getsockname()[1])
        finally:
            server.should_exit = True
            await task
