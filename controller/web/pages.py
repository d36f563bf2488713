"""The two pages. They are static files, which get all that they show from the API."""

from functools import cache
from importlib.resources import files

from fastapi import APIRouter, HTTPException, Response

_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}


@cache
def _files() -> dict[str, bytes]:
    folder = files(__package__).joinpath("static")
    return {each.name: each.read_bytes() for each in folder.iterdir() if _suffix(each.name) in _TYPES}


def _suffix(name: str) -> str:
    return name.rpartition(".")[2]


def _file(name: str) -> Response:
    if name not in _files():
        raise HTTPException(404, "there is no such file")
    return Response(_files()[name], media_type=_TYPES[_suffix(name)])


def router() -> APIRouter:
    pages = APIRouter(include_in_schema=False)

    @pages.get("/")
    async def operator_page() -> Response:
        return _file("operator.html")

    @pages.get("/driver")
    async def driver_page() -> Response:
        return _file("driver.html")

    @pages.get("/static/{name}")
    async def static(name: str) -> Response:
        return _file(name)

    return pages
