import pytest

from bench.harness.mosquitto import Mosquitto
from tests.support.mosquitto import PATIENCE_S, receive, wait_until
from waveform.limits import MAX_MESSAGE_BYTES
from waveform.protocol.mqtt import Message, MqttConfig, MqttLink, TlsConfig


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as running:
        yield running


def connect(broker, name, *topics, **options):
    link = MqttLink(broker.mqtt, name, topics, **options)
    assert link.wait_connected(PATIENCE_S)
    return link


def test_everyone_subscribes_again_after_the_broker_forgets_them(broker):
    with connect(broker, "a", "first") as listener, connect(broker, "b") as speaker:
        listener.subscribe("second")
        broker.restart()
        wait_until(lambda: listener.connections == speaker.connections == 2)
        assert speaker.publish("first", b"1")
        assert speaker.publish("second", b"2")
        assert receive(listener, 2) == [Message("first", b"1"), Message("second", b"2")]


def test_a_link_started_before_its_broker_says_why_it_is_down_and_queues_nothing(tmp_path):
    late = Mosquitto(tmp_path)
    with MqttLink(late.mqtt, "a", ["topic"]) as link:
        assert "refused" in wait_until(lambda: link.problem)
        assert not link.publish("topic", b"early")
        with late:
            assert link.wait_connected(PATIENCE_S)
            assert link.problem is None
            link.publish("topic", b"late")
            assert receive(link) == [Message("topic", b"late")]


def test_a_reader_that_falls_behind_holds_a_bounded_queue(broker):
    with connect(broker, "a", "t", queue_size=5) as listener, connect(broker, "b") as speaker:
        for _ in range(20):
            assert speaker.publish("t", bytes(100_000))
        wait_until(lambda: listener.dropped == 15)
        assert [len(m.payload) for m in listener.receive(0)] == [MAX_MESSAGE_BYTES + 1] * 5


@pytest.mark.parametrize("host", ["broker.example", "192.0.2.1", "localhost.example", "0.0.0.0"])
def test_plain_mqtt_off_loopback_takes_an_explicit_setting(host):
    with pytest.raises(ValueError, match="allow_plain"):
        MqttConfig(host)
    assert MqttConfig(host, allow_plain=True).address == (host, 1883)
    assert MqttConfig(host, tls=TlsConfig("ca", "crt", "key")).address == (host, 8883)
