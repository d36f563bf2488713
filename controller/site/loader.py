"""Reads a site file, or says on which line it is wrong and why."""

import difflib
import typing
from pathlib import Path

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from controller.errors import InputError
from controller.files.text import read_text
from controller.site import references
from controller.site.document import Place, SiteDocument
from controller.site.schema import Site

MAX_BYTES = 4_000_000
MAX_FAULTS_SHOWN = 10

_PLAIN_WORDS = {
    "float_parsing": "must be a number, with a decimal point and no unit",
    "float_type": "must be a number",
    "int_parsing": "must be a whole number",
    "bool_parsing": "must be true or false",
    "model_type": "must be a set of keys",
    "tuple_type": "must be a list",
    "string_type": "must be text",
}


def load_site(path: Path, secrets: bool = True) -> Site:
    """Without `secrets`, for work that opens no connection, environment variables need not be set."""
    site = parse_site(read_text(path, MAX_BYTES), str(path), path.parent, secrets)
    return site if site.storage else site.model_copy(update={"storage": path.with_suffix(".db")})


def unset_variables(path: Path) -> list[str]:
    unset = SiteDocument(read_text(path, MAX_BYTES), str(path), secrets=False).unset
    return list(dict.fromkeys(name for names in unset.values() for name in names))


def parse_site(text: str, source: str = "site", folder: Path = Path(), secrets: bool = True) -> Site:
    document = SiteDocument(text, source, secrets)
    # A section may be empty. A forgotten number must not pass for "no limit", nor a password for "none".
    faults = [(p, "has no value; give one, or remove the key") for p in document.blank if not _keys_at(p)]
    try:
        site = Site.model_validate(document.value, context={"folder": folder})
    except ValidationError as error:
        details = error.errors()
        # A list whose only entry is wrong is also reported as too short, which would mislead.
        faults += [_fault(d, document) for d in details if d["type"] != "too_short" or len(details) == 1]
    else:
        faults = faults or references.faults(site, document)
        if not faults:
            return site
    lines = [document.describe(place, cause) for place, cause in faults[:MAX_FAULTS_SHOWN]]
    if len(faults) > MAX_FAULTS_SHOWN:
        lines.append(f"and {len(faults) - MAX_FAULTS_SHOWN} more")
    raise InputError("\n".join(lines))


def _fault(detail: ErrorDetails, document: SiteDocument) -> references.Fault:
    place, kind = detail["loc"], detail["type"]
    if place in document.unset and kind != "extra_forbidden":
        return place, f"the environment variable {document.unset[place][0]} is not set"
    if kind == "missing":
        return place[:-1], f"the key {place[-1]} is missing"
    if kind == "extra_forbidden":
        known = _keys_at(place[:-1])
        close = difflib.get_close_matches(str(place[-1]).lower(), known, n=1)
        return place, f"unknown key; {f'did you mean {close[0]}?' if close else 'known: ' + ', '.join(known)}"
    message = detail["msg"].removeprefix("Value error, ").replace("Input should", "must")
    return place, _PLAIN_WORDS.get(kind, message)


def _keys_at(place: Place) -> list[str]:
    model: type[BaseModel] | None = Site
    for step in place:
        if model is not None and isinstance(step, str):
            field = model.model_fields.get(step)
            model = None if field is None else _model_in(field.annotation)
    return [] if model is None else list(model.model_fields)


def _model_in(annotation: object) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, typing.get_args(annotation))), None)
