from pathlib import Path

import pytest

from controller.mqtt.address import Broker, parse_broker


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        ("mqtt://127.0.0.1", Broker("127.0.0.1", 1883)),
        (" MQTT://Broker.example:1884/ ", Broker("broker.example", 1884)),
        ("mqtts://[::1]", Broker("::1", 8883, tls=True)),
        ("mqtt://me:p%40ss@host", Broker("host", 1883, "me", "p@ss")),
    ],
)
def test_urls(url, expected):
    assert parse_broker(url) == expected


def test_keys_take_precedence_and_the_password_is_never_shown():
    broker = parse_broker("mqtts://a:b@[::1]", username="me", password="hunter2", ca="ca.pem")
    assert (broker.username, broker.password, broker.ca) == ("me", "hunter2", Path("ca.pem"))
    assert str(broker) == "mqtts://[::1]:8883"
    assert "hunter2" not in repr(broker)


@pytest.mark.parametrize(
    ("url", "keys", "cause"),
    [
        ("127.0.0.1:1883", {}, "must begin with mqtt://"),
        ("http://me:hunter2@host", {}, "must begin with mqtt://"),
        ("mqtt://", {}, "no valid host"),
        ("mqtt://a..b", {}, "no valid host"),
        ("mqtt://[::1", {}, "cannot be read"),
        ("mqtt://me:hunter2", {}, "port must be a number"),
        ("mqtt://host:70000", {}, "port must be a number"),
        ("mqtt://me:hunter2/x@host", {}, "percent-encoded"),
        ("mqtt://host", {"password": "hunter2"}, "no username"),
        ("mqtt://host", {"ca": "ca.pem"}, "mqtts://"),
        ("mqtts://host", {"key": "key.pem"}, "no cert"),
    ],
)
def test_refusals_name_the_cause_and_no_secret(url, keys, cause):
    with pytest.raises(ValueError, match=cause) as caught:
        parse_broker(url, **keys)
    assert "hunter2" not in str(caught.value)
