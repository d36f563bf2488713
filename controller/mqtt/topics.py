"""Topic filters, as section 4.7 of MQTT 3.1.1 defines them."""

from collections.abc import Iterable

_MAX_BYTES = 65_535


def check_filter(topic_filter: str) -> None:
    """Raise ValueError for a filter that a broker would refuse, or drop the connection over."""
    if not topic_filter:
        raise ValueError("the topic is empty")
    if not topic_filter.isprintable():
        raise ValueError(f"the topic {topic_filter!r} has a character that cannot be printed")
    if len(topic_filter.encode()) > _MAX_BYTES:
        raise ValueError(f"the topic is longer than {_MAX_BYTES} bytes")
    levels = topic_filter.split("/")
    if "#" in levels[:-1] or any(len(level) > 1 and ("+" in level or "#" in level) for level in levels):
        raise ValueError(
            f"in the topic {topic_filter!r}, + and # must each be a whole level, and # the last one"
        )


def matches(topic_filter: str, topic: str) -> bool:
    """Whether the filter selects `topic`. If that is itself a filter: all that it selects."""
    if topic_filter == topic:
        return True
    if topic.startswith("$") and topic_filter.startswith(("+", "#")):
        return False
    wanted, levels = topic_filter.split("/"), topic.split("/")
    for index, want in enumerate(wanted):
        if want == "#":
            return True
        if index == len(levels) or levels[index] == "#" or want not in ("+", levels[index]):
            return False
    return len(wanted) == len(levels)


def without_covered(filters: Iterable[str]) -> tuple[str, ...]:
    """Drop the filters that another includes: a broker may deliver once for each that matches."""
    unique = list(dict.fromkeys(filters))
    wild = [each for each in unique if "+" in each or "#" in each]
    return tuple(each for each in unique if not any(other != each and matches(other, each) for other in wild))
