from itertools import product

from paho.mqtt.client import topic_matches_sub

from controller.mqtt.topics import matches, without_covered


def test_matching_agrees_with_paho():
    topics = ["/".join(levels) for n in (1, 2, 3) for levels in product(["a", "b", "", "$SYS"], repeat=n)]
    stems = ["/".join(levels) for n in (1, 2, 3) for levels in product(["a", "+", "$SYS"], repeat=n)]
    for topic_filter, topic in product(["#", *stems, *(f"{stem}/#" for stem in stems)], filter(None, topics)):
        assert matches(topic_filter, topic) == topic_matches_sub(topic_filter, topic), (topic_filter, topic)


def test_filters_that_others_include_are_dropped():
    assert without_covered(["a/b", "a/+", "a/b", "c", "d/+", "d/#"]) == ("a/+", "c", "d/#")
