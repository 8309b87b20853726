"""The whole gateway against a real Mosquitto."""

import contextlib
import hashlib
import os
import resource
import socket
import sys
import tempfile
import threading
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace

import wavegate
from bench.devices.adc import SimulatedAdc, wire
from bench.devices.port import Pace
from bench.emt.faults import PermanentFault
from bench.frontend import FrontEnd
from bench.harness.mosquitto import Mosquitto, free_port
from bench.records import record_event
from firmware_interface.config import ReplaySource, SerialSource
from gateway.config import Limits
from gateway.delivery import recorder
from gateway.outbox import store
from gateway.service import run_gateway
from gateway.state import read_crash, read_status
from locator.config import BrokerConfig, LocatorConfig, TimingConfig
from locator.pki import certificates
from locator.pki.folder import Fleet
from locator.pki.members import Member
from locator.pki.register import Broker
from locator.service import Locator
from tests.support.events import FEEDER
from tests.support.gateway import (
    IDENTITY,
    RATE_HZ,
    START_NS,
    FakeLocator,
    faulty_supply,
    gateway_config,
    gateway_process,
    gateway_thread,
    has_problem,
    replay_of,
    wait_for_status,
)
from tests.support.locator import located, make_feeder
from tests.support.mosquitto import PATIENCE_S, wait_until
from waveform.errors import InputError, WavegateError
from waveform.files.comtrade.writer import write_comtrade
from waveform.files.records import open_record
from waveform.limits import MAX_EXCERPT_BYTES
from waveform.protocol.health import Heartbeat, Offline
from waveform.protocol.messages import (
    Acknowledgement,
    Delivery,
    ExcerptRequest,
    NoSamples,
    ReportRequest,
    WaveformPiece,
    WaveformRequest,
    encode,
)
from waveform.signals import THREE_PHASE
from waveform.timebase import to_ns, to_seconds
from waveform.transients.excerpt import Excerpt

CHANNELS = tuple(wire(THREE_PHASE, full_scale_v=16_000, full_scale_a=2_000))


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path / "mosquitto") as running:
        yield running


@pytest.fixture
def locator(broker):
    with FakeLocator(broker.mqtt) as running:
        yield running


def onsets_s(reports):
    return [round(to_seconds(report.onset_ns - START_NS), 2) for report in reports]


def live_config(folder, mqtt):
    return gateway_config(
        folder, mqtt, SerialSource(str(folder / "adc"), RATE_HZ), channels=CHANNELS
    )


def simulated_adc(folder, onsets_s, seconds):
    return SimulatedAdc(folder / "adc", [faulty_supply(onsets_s, seconds)], CHANNELS, pace=Pace(0))


def drained(events):
    """Whether a heartbeat says that so many events were seen, and all are acknowledged."""
    return lambda beat: (
        beat.counts.get("events") == events
        and beat.counts.get("findings_acknowledged")
        and not beat.backlog
    )


def test_a_report_leaves_only_when_the_locator_says_so_and_outlives_a_kill(
    tmp_path, broker, locator
):
    config = gateway_config(tmp_path, broker.mqtt, replay_of(tmp_path, faults=3))
    locator.acknowledging = False
    with gateway_process(config):
        first_life = locator.reports(3)
    assert locator.expect(Offline) == Offline(orderly=False)
    assert read_status(Path(config.state)) is None

    locator.heard.clear()
    with gateway_process(live_config(tmp_path, broker.mqtt)) as gateway:
        assert locator.reports(3) == first_life
        locator.acknowledging = True
        locator.expect(Heartbeat, lambda beat: beat.backlog == 0)
        gateway.terminate()
        assert gateway.wait() == 0
    assert locator.expect(Offline) == Offline(orderly=True)
    assert onsets_s(first_life) == [1, 2, 3]


def test_it_answers_for_a_quiet_instant_and_sends_its_waveform(tmp_path, broker, locator):
    quiet_ns = START_NS + to_ns(1.5)
    with gateway_thread(gateway_config(tmp_path, broker.mqtt, replay_of(tmp_path, faults=1))):
        locator.expect(Heartbeat, lambda beat: drained(1)(beat) and not beat.measuring)
        for unheld_ns in START_NS - to_ns(100), -(2**63), 2**64 - 1:
            locator.send(ReportRequest(unheld_ns))
            assert locator.expect(NoSamples) == NoSamples(unheld_ns)
        locator.send(ReportRequest(quiet_ns))
        fault, answer = locator.reports(2)
        assert (onsets_s([fault, answer]), fault.triggered, answer.triggered) == (
            [1, 1.5],
            True,
            False,
        )

        for report, crest_a in (fault, 1_000), (answer, 100):
            archive, piece = b"", None
            while piece is None or len(archive) < piece.total_bytes:
                locator.send(WaveformRequest(report.onset_ns, len(archive)))
                archive += (piece := locator.expect(WaveformPiece)).data
            assert hashlib.sha256(archive).digest() == piece.sha256
            (tmp_path / "fetched.zip").write_bytes(archive)
            record = open_record(tmp_path / "fetched.zip").read()
            assert record.station == "head"
            assert record.samples[3].max() == pytest.approx(crest_a, rel=0.02)
        locator.send(WaveformRequest(123, 0))
        assert locator.expect(WaveformPiece).total_bytes == 0


def test_an_excerpt_comes_from_the_ring_buffer_or_else_from_the_record(tmp_path, broker, locator):
    def excerpt_at(instant_ns):
        locator.send(ExcerptRequest(instant_ns))
        return locator.expect(Excerpt)

    with gateway_thread(gateway_config(tmp_path, broker.mqtt, replay_of(tmp_path, faults=1))):
        [fault] = locator.reports(1)
        fresh = excerpt_at(fault.onset_ns)
    locator.heard.clear()
    with gateway_thread(live_config(tmp_path, broker.mqtt)):  # its ring buffer is empty
        locator.expect(Heartbeat, lambda beat: not beat.counts.get("events"))
        stored = excerpt_at(fault.onset_ns)
        for unheld_ns in fault.onset_ns - to_ns(0.9), -(2**63), 2**64 - 1:
            locator.send(ExcerptRequest(unheld_ns))
            assert locator.expect(NoSamples) == NoSamples(unheld_ns)

    assert len(encode(fresh)) <= MAX_EXCERPT_BYTES
    assert fresh.values()[3].max() == pytest.approx(1_000, rel=0.02)
    assert stored.start_ns == pytest.approx(fresh.start_ns, abs=1_000)
    assert stored.values() == pytest.approx(fresh.values(), abs=1.0)


def test_a_real_locator_stores_the_report_and_fetches_its_record(tmp_path):
    settings = LocatorConfig(
        database=str(tmp_path / "locator.db"),
        broker=BrokerConfig(port=0),
        timing=TimingConfig(locate_after_s=0),
        retention_days=0,
    )
    with Locator(settings, feeders=[make_feeder()]) as locator:
        with gateway_thread(gateway_config(tmp_path, locator.mqtt, replay_of(tmp_path, faults=1))):
            [event] = located(locator.store)
            locator.store.request_waveforms(event)
            archive = wait_until(lambda: locator.store.waveform(event.id, "head"))
        assert [archive] == [path.read_bytes() for path in (tmp_path / "state/records").iterdir()]
        wait_until(lambda: any(state.online is False for state in locator.store.gateways()))


def test_bad_messages_are_counted_and_stop_nothing(tmp_path, broker, locator):
    acknowledgement = encode(Acknowledgement((bytes(16),)))
    bad = [b"", b"\x01junk", b"\x02" + acknowledgement[1:], acknowledgement[:-1], bytes(100_000)]
    bad += [encode(WaveformRequest(1, -1)), encode(Offline())]
    with gateway_thread(live_config(tmp_path, broker.mqtt)):
        locator.expect(Heartbeat)
        for payload in *bad, acknowledgement, ReportRequest(5):
            locator.send(payload)
        assert locator.expect(NoSamples) == NoSamples(5)
        beat = locator.expect(Heartbeat, lambda b: b.counts.get("messages_refused") == len(bad))
    assert has_problem(beat, "malformed")


@contextlib.contextmanager
def systemd_socket():
    with (
        tempfile.TemporaryDirectory() as short_path,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener,
    ):
        listener.bind(f"{short_path}/notify")
        listener.settimeout(PATIENCE_S)
        yield listener


def test_with_no_broker_and_no_adc_it_feeds_the_watchdog_and_recovers_unaided(tmp_path):
    late_broker = Mosquitto(tmp_path / "mosquitto")
    config = live_config(tmp_path, late_broker.mqtt)
    with systemd_socket() as systemd:
        environment = {"NOTIFY_SOCKET": systemd.getsockname(), "WATCHDOG_USEC": "100000"}
        with gateway_process(config, env=os.environ | environment) as gateway:
            notices = []
            while notices.count(b"WATCHDOG=1") < 4:
                notices.append(systemd.recv(4_096))
            assert notices[0] == b"READY=1"
            status = wait_for_status(config, lambda s: len(s.heartbeat.problems) == 2)
            assert has_problem(status.heartbeat, "no link to the broker")
            assert has_problem(status.heartbeat, str(tmp_path / "adc"))
            assert (status.pid, status.connected, status.heartbeat.measuring) == (
                gateway.pid,
                False,
                False,
            )

            with (
                simulated_adc(tmp_path, [5, 6], 7),
                late_broker,
                FakeLocator(late_broker.mqtt) as locator,
            ):
                assert onsets_s(locator.reports(2)) == [5, 6]
                wait_for_status(config, lambda s: s.connected and s.heard_locator)
            gateway.terminate()
            assert gateway.wait() == 0
            assert "Traceback" not in gateway.stderr.read()


def test_the_backlog_drains_though_the_broker_keeps_forgetting_everyone(tmp_path, broker, locator):
    config = gateway_config(tmp_path, broker.mqtt, replay_of(tmp_path, faults=40))
    with gateway_thread(config):
        for count in 1, 10, 20:
            locator.reports(count)
            broker.restart()
        assert onsets_s(locator.reports(40)) == list(range(1, 41))
        locator.expect(Heartbeat, drained(40))


def test_a_storm_is_limited_and_counted(tmp_path, broker, locator):
    limits = Limits(storm_burst=3, storm_per_minute=1e-3, keep_free_mb=0)
    source = replay_of(tmp_path, faults=8)
    # Each kind has its own allowance. With no model, all are of one kind.
    config = gateway_config(tmp_path, broker.mqtt, source, limits=limits, model="absent.tflite")
    with gateway_thread(config):
        beat = locator.expect(Heartbeat, lambda beat: drained(8)(beat) and not beat.measuring)
        assert onsets_s(locator.reports(3)) == [1, 2, 3]
    assert beat.counts["findings_suppressed"] == 5
    assert has_problem(beat, "storm")
    assert len(list((tmp_path / "state/records").iterdir())) == 3


def test_records_stop_at_the_days_write_budget_and_reports_go_on(tmp_path, broker, locator):
    limits = Limits(records_mb_per_day=0.12, keep_free_mb=0)
    config = gateway_config(tmp_path, broker.mqtt, replay_of(tmp_path, faults=5), limits=limits)
    with gateway_thread(config):
        assert onsets_s(locator.reports(5)) == [1, 2, 3, 4, 5]
        locator.expect(Heartbeat, lambda beat: has_problem(beat, "waveforms were not kept"))
    assert (
        0 < sum(path.stat().st_size for path in (tmp_path / "state/records").iterdir()) <= 120_000
    )


def test_a_chattering_load_leaves_half_the_write_budget_for_faults(tmp_path, broker, locator):
    record = faulty_supply([9], 11)
    times_s = np.arange(record.samples.shape[1]) / record.layout.rate_hz
    record.samples[0] *= 1 - 0.4 * (times_s >= 9) * (times_s < 9.01)
    record.samples[3:] *= 1 + 0.1 * np.minimum(times_s // 1, 7)
    write_comtrade(tmp_path / "steps.cfg", record)
    limits = Limits(records_mb_per_day=0.2, keep_free_mb=0)
    source = ReplaySource(str(tmp_path / "steps.cfg"), speed=0)
    with gateway_thread(gateway_config(tmp_path, broker.mqtt, source, limits=limits)):
        locator.reports(8)
    *loads, fault = sorted(path.stem for path in (tmp_path / "state/records").iterdir())
    assert 0 < len(loads) < 7
    assert fault.endswith("_fault")


def test_a_fault_s_record_shows_its_trip_and_its_reclose(tmp_path, broker, locator):
    fault = PermanentFault(bus="3", breaker_bus="2", cleared_after_cycles=30, dead_cycles=50)
    front_end = FrontEnd(samples_per_cycle=64)
    record = record_event(FEEDER, fault, front_end=front_end, cycles_after=200)["head"]
    write_comtrade(tmp_path / "reclose.cfg", record)
    source = ReplaySource(str(tmp_path / "reclose.cfg"), speed=0)
    with gateway_thread(gateway_config(tmp_path, broker.mqtt, source)):
        locator.expect(Delivery, lambda sent: getattr(sent.finding, "outcome", "") == "reclosed")
    [path] = (tmp_path / "state/records").iterdir()
    [event] = wavegate.analyze(path).events
    assert [step.kind for step in event.steps] == ["fault", "trip", "reclose"]


def test_when_nothing_can_be_written_it_measures_delivers_and_says_so(tmp_path, broker, locator):
    config = live_config(tmp_path, broker.mqtt)
    with gateway_process(config) as gateway:
        wait_for_status(config, lambda status: status.connected)
        usual = resource.prlimit(gateway.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(gateway.pid, resource.RLIMIT_FSIZE, (0, usual[1]))
        with simulated_adc(tmp_path, [5, 6, 7], 8):
            assert onsets_s(locator.reports(3)) == [5, 6, 7]
        beat = locator.expect(Heartbeat, lambda beat: beat.counts.get("records_skipped") == 3)
        assert has_problem(beat, "memory only")
        assert has_problem(beat, "records cannot be written")

        resource.prlimit(gateway.pid, resource.RLIMIT_FSIZE, usual)
        wait_for_status(config, lambda status: status.heard_locator and status.outbox_durable)
        gateway.terminate()
        assert gateway.wait() == 0
        assert len(gateway.stderr.readlines()) < 30


def test_a_damaged_outbox_is_set_aside_and_its_reports_arrive(tmp_path, broker, locator):
    locator.acknowledging = False
    with gateway_thread(gateway_config(tmp_path, broker.mqtt, replay_of(tmp_path, faults=4))):
        before = locator.reports(4)
    locator.expect(Offline)
    with (tmp_path / "state/outbox.db").open("r+b") as stream:
        stream.write(bytes(4_096))
    locator.heard.clear()
    with gateway_thread(live_config(tmp_path, broker.mqtt)):
        assert locator.reports(4) == before
        locator.expect(Heartbeat, lambda beat: has_problem(beat, "set aside"))
    assert (tmp_path / "state/damaged.db").exists()


def test_a_disk_that_hangs_does_not_hold_up_the_samples(tmp_path, broker, locator, monkeypatch):
    disk_responds = threading.Event()

    def hanging(function):
        return lambda *arguments: disk_responds.wait() and function(*arguments)

    monkeypatch.setattr(store.Outbox, "add", hanging(store.Outbox.add))
    monkeypatch.setattr(recorder.RecordFolder, "save", hanging(recorder.RecordFolder.save))
    with gateway_thread(gateway_config(tmp_path, broker.mqtt, replay_of(tmp_path, faults=40))):
        try:
            beat = locator.expect(Heartbeat, lambda b: b.counts.get("events") == 40)
            assert not any(isinstance(message, Delivery) for message in locator.heard)
            assert beat.counts["records_skipped"] > 0
        finally:
            disk_responds.set()
        assert onsets_s(locator.reports(40)) == list(range(1, 41))


def test_a_worker_that_dies_ends_the_service_so_that_it_is_restarted(tmp_path, broker, monkeypatch):
    monkeypatch.setattr(store.Outbox, "add", lambda *_: 1 / 0)
    config = gateway_config(tmp_path, broker.mqtt, replay_of(tmp_path, faults=1))
    with pytest.raises(WavegateError, match="uplink has failed"):
        run_gateway(config, threading.Event())
    assert read_crash(Path(config.state)).error.startswith("ZeroDivisionError: division by zero (")


@pytest.mark.parametrize("fault", ["model", "interpreter"])
def test_without_its_model_it_detects_and_says_why(tmp_path, broker, locator, monkeypatch, fault):
    config = gateway_config(tmp_path, broker.mqtt, replay_of(tmp_path, faults=1))
    if fault == "model":
        (tmp_path / "torn.tflite").write_bytes(b"\x1c\0\0\0TFL3 and no more")
        config = replace(config, model=str(tmp_path / "torn.tflite"))
    else:
        for runtime in "ai_edge_litert", "tflite_runtime":
            monkeypatch.setitem(sys.modules, runtime, None)
            monkeypatch.setitem(sys.modules, f"{runtime}.interpreter", None)
    with gateway_thread(config):
        assert [report.kind for report in locator.reports(1)] == ["unknown"]
        assert has_problem(locator.expect(Heartbeat), "events are not classified: ")
        assert not wait_for_status(config, bool).model_loaded


def test_before_the_brokers_certificate_is_valid_it_spools_and_keeps_verifying(tmp_path):
    """To a gateway whose clock is months behind, the certificate lies that far ahead."""
    fleet, port = Fleet(tmp_path / "fleet"), free_port()
    fleet.create(Broker(("127.0.0.1",), port))
    members = Member("gateway", IDENTITY.sensor, IDENTITY.feeder), Member("locator", "one")
    ours, theirs = (fleet.enrol(member, tmp_path / member.role).mqtt for member in members)
    pems = [(tmp_path / "fleet/authority" / name).read_bytes() for name in ("ca.crt", "ca.key")]
    later = datetime.now(UTC) + timedelta(days=120)
    early = certificates.issue_to_broker(
        certificates.Credential.from_pem(*pems), ["127.0.0.1"], later, 9
    )
    (tmp_path / "fleet/broker/broker.crt").write_bytes(early.certificate_pem)
    (tmp_path / "fleet/broker/broker.key").write_bytes(early.key_pem)

    config = gateway_config(tmp_path, replace(ours, max_retry_s=0.2), replay_of(tmp_path, faults=2))
    broker = Mosquitto(tmp_path / "mosquitto", port, fleet.mosquitto_conf.read_text())
    with broker, gateway_thread(config):
        status = wait_for_status(
            config,
            lambda s: not s.heartbeat.measuring and has_problem(s.heartbeat, "not yet valid"),
        )
        assert has_problem(status.heartbeat, "clock")
        assert not status.connected
        fleet.renew_broker()
        broker.reload()
        with FakeLocator(theirs) as locator:
            assert onsets_s(locator.reports(2)) == [1, 2]


def test_a_second_gateway_on_the_same_state_is_refused(tmp_path, broker):
    config = live_config(tmp_path, broker.mqtt)
    with gateway_thread(config):
        wait_for_status(config, lambda status: status.connected)
        with pytest.raises(InputError, match="another gateway"):
            run_gateway(config, threading.Event())
        assert read_status(Path(config.state))
