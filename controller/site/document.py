"""YAML as plain values, each with the line that it stands on.

Numbers stay text and the schema converts them, so that the id `007`, the time `07:30` and the name `no`
mean what they say.
"""

import os
import re

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, SequenceNode

from controller.errors import InputError

MAX_VALUES = 1_000_000  # after aliases are expanded
MAX_DEPTH = 20

Place = tuple[str | int, ...]

_VARIABLE = re.compile(r"\$\{([A-Za-z_][A-Za-z0-9_]*)\}")
_NO_BREAK_SPACE = re.compile("^[^#\n\u00a0]*\u00a0", re.MULTILINE)
# For work that opens no connection, these pass the checks in place of a secret that is not to hand.
_STAND_INS: dict[Place, str] = {("http", "token"): "not-set-here", ("mqtt", "url"): "mqtts://not-set.invalid"}


class SiteDocument:
    def __init__(self, text: str, source: str, secrets: bool = True) -> None:
        """Without `secrets`, a `${VARIABLE}` that is not set is no error, and is listed in `unset`."""
        self.source = source
        self.unset: dict[Place, list[str]] = {}
        self.blank: list[Place] = []  # keys with nothing after them, which `value` leaves out
        self._secrets = secrets
        self._lines: dict[Place, int] = {}
        try:
            root = YAML(typ="safe", pure=True).compose(text)
        except MarkedYAMLError as error:
            mark = error.problem_mark or error.context_mark
            cause = _syntax_fault(str(error.problem), text[: mark.index])
            if pasted := _NO_BREAK_SPACE.search(text):
                cause += f"; line {text.count(chr(10), 0, pasted.end()) + 1} has a no-break space"
            raise InputError(f"{source}, line {mark.line + 1}: not valid YAML: {cause}") from None
        except (YAMLError, RecursionError) as error:
            raise InputError(f"{source}: not valid YAML: {str(error).splitlines()[0]}") from None
        if not isinstance(root, MappingNode):
            raise InputError(f"{source}, line 1: a site file is a set of keys, among them version and grid")
        self.value = self._convert(root, ())

    def line(self, place: Place) -> int:
        """The line of a value, or of the nearest section around it that is in the file."""
        while place and place not in self._lines:
            place = place[:-1]
        return self._lines.get(place, 1)

    def describe(self, place: Place, cause: str) -> str:
        path = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in place).lstrip(".")
        path = path if path.isprintable() else repr(path)
        return f"{self.source}, line {self.line(place)}: {path + ': ' if path else ''}{cause}"

    def _convert(self, node: Node, place: Place) -> object:
        self._lines.setdefault(place, node.start_mark.line + 1)
        if len(place) > MAX_DEPTH or len(self._lines) > MAX_VALUES:
            cause = f"more than {MAX_DEPTH} levels or {MAX_VALUES:,} values"
            raise InputError(self.describe(place[:2], cause))
        if isinstance(node, MappingNode):
            values = {}
            for key, (line, child) in self._entries(node, place, MAX_DEPTH).items():
                self._lines[(*place, key)] = line
                values[key] = self._convert(child, (*place, key))
                if values[key] is None and not child.value:
                    self.blank.append((*place, key))
            return {key: value for key, value in values.items() if value is not None}
        if isinstance(node, SequenceNode):
            return [self._convert(child, (*place, i)) for i, child in enumerate(node.value)]
        if str(node.tag).endswith(":null"):
            return None
        if str(node.tag).endswith(":bool") and node.value.lower() in ("true", "false"):
            return bool(node.value.lower() == "true")
        text = _VARIABLE.sub(lambda match: self._variable(match, place), node.value)
        return _STAND_INS.get(place, text) if place in self.unset else text

    def _entries(self, node: Node, place: Place, depth: int) -> dict[str, tuple[int, Node]]:
        if not isinstance(node, MappingNode) or depth == 0:
            raise InputError(self.describe(place, "<< must name another set of keys"))
        merged: dict[str, tuple[int, Node]] = {}
        own: dict[str, tuple[int, Node]] = {}
        for key, child in node.value:
            line = key.start_mark.line + 1
            if not isinstance(key.value, str):
                raise InputError(f"{self.source}, line {line}: a key must be plain text; quote ${{...}}")
            if key.value == "<<":
                sources = child.value if isinstance(child, SequenceNode) else [child]
                for source in sources:
                    # Only a lone source may itself merge, or a few lines could expand without bound.
                    merged = self._entries(source, place, depth - 1 if len(sources) == 1 else 1) | merged
            elif key.value in own:
                cause = f"the key {key.value!r} is already on line {own[key.value][0]}"
                raise InputError(f"{self.source}, line {line}: {cause}")
            else:
                own[key.value] = (line, child)
        return merged | own

    def _variable(self, match: re.Match[str], place: Place) -> str:
        if value := os.environ.get(match[1]):
            return value
        if self._secrets:
            raise InputError(self.describe(place, f"the environment variable {match[1]} is not set"))
        self.unset.setdefault(place, []).append(match[1])
        return match[0]


def _syntax_fault(problem: str, before: str) -> str:
    if "undefined alias" in problem:  # the parser's own words would quote what may be a password
        return "no anchor has this name; put a value that begins with * in quotes"
    if before.endswith("$"):
        return "put ${...} in quotes"
    return problem + ("; indent with spaces, not tabs" if "'\\t'" in problem else "")
