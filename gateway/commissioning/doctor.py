"""The check of an installation: what is wrong, and what to do about it."""

import os
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from calibration.calibrator import Calibrator
from calibration.channels import load_calibration
from calibration.checks import Check
from calibration.levels import measure_levels
from calibration.wiring import load_lag_deg
from firmware_interface.health import DeviceHealth
from firmware_interface.raspberry_pi import RaspberryPi
from gateway.certificate import GatewayCertificate
from gateway.commissioning.capture import capture
from gateway.commissioning.commissioned import commission, commissioned_lag_deg
from gateway.commissioning.signal_checks import check_signals
from gateway.config import GatewayConfig
from gateway.state import is_running, read_status
from models.classifier import EventClassifier
from waveform.protocol.mqtt import MqttLink
from waveform.signals import Block, Record

_SAMPLE_S = 2.0  # longer averages noise better, but keeps the installer waiting
_BROKER_PATIENCE_S = 20.0  # allows for a TLS handshake over a slow cellular link


def examine(config: GatewayConfig, patience_s: float, *, anew: bool = False) -> Iterator[Check]:
    """`patience_s` is how long GPS may take to lock. `anew` commissions the wiring as it is."""
    yield _check_state_folder(Path(config.state))
    if pi := RaspberryPi.find():
        yield from check_interfaces(pi, config)
    if os.access(config.state, os.R_OK) and is_running(Path(config.state)):
        yield from _ask_running_gateway(Path(config.state))
        return
    record, health = capture(config, _SAMPLE_S, patience_s)
    yield _check_port(health, has_samples=record is not None)
    if record is not None:
        yield _check_rate(health, record)
        yield _check_gps(health)
        yield _check_clipping(health)
        yield from _check_wiring(_calibrated(record, config), config, anew=anew)
    yield _check_model(config)
    yield _check_broker(config)


def _check_state_folder(state: Path) -> Check:
    nearest = next(folder for folder in (state, *state.parents) if os.path.exists(folder))  # noqa: PTH110
    if nearest.is_dir() and os.access(nearest, os.W_OK):
        return Check("state", "ok", f"{state} can be written.")
    remedy = "Run as the gateway's user, or set `state` to a folder that it owns."
    return Check("state", "fault", f"{state} cannot be written.", remedy)


def check_interfaces(pi: RaspberryPi, config: GatewayConfig) -> list[Check]:
    needs = pi.needs(config.source, config.gps)
    faults = [(need.lack, need.remedy) for need in needs if need.lack]
    faults += pi.wrong_settings(config.source, config.gps)
    checks = [Check("interfaces", "fault", *fault) for fault in faults]
    return checks or [Check("interfaces", "ok", f"This {pi.model} has what the source needs.")]


def _check_wiring(record: Record, config: GatewayConfig, *, anew: bool) -> list[Check]:
    """The first load angle that passes every check is kept as the commissioned one."""
    state = Path(config.state)
    known_deg = None if anew else commissioned_lag_deg(state)
    checks = list(check_signals(record, config.voltage_kv, known_deg))
    accepted = ("ok", "unsure") if anew else ("ok",)
    if known_deg is not None or any(check.state not in accepted for check in checks):
        return checks
    if (lag_deg := load_lag_deg(record.layout, measure_levels(record))) is None:
        return checks
    commission(state, lag_deg)
    return list(check_signals(record, config.voltage_kv, lag_deg))


def _ask_running_gateway(state: Path) -> Iterator[Check]:
    """A running gateway holds the port, and a second MQTT login would disconnect it."""
    status = read_status(state)
    for problem in status.heartbeat.problems if status else ():
        yield Check("service", "fault", problem)
    yield Check(
        "service",
        "unsure",
        "The gateway is running, so only what it says of itself is shown.",
        "To check the wiring, stop it first: systemctl stop wavegate-gateway",
    )


def _check_port(health: DeviceHealth, *, has_samples: bool) -> Check:
    if has_samples:
        firmware = f" from firmware {health.firmware_version}" if health.firmware_version else ""
        return Check("port", "ok", f"Samples arrive{firmware}.")
    if health.connected:
        finding = (
            f"Samples arrive only in scraps: {health.gaps} gaps, {health.crc_errors} bad frames."
        )
        return Check("port", "fault", finding, "Use a shorter cable, or lower source.rate_hz.")
    remedy = (
        "Check the cable, the name in [source] and that this user may open it. "
        "A new board needs `wavegate firmware flash`."
    )
    return Check("port", "fault", " ".join(health.problems) or "No samples arrive.", remedy)


def _check_rate(health: DeviceHealth, record: Record) -> Check:
    rate = f"{record.layout.rate_hz:,.1f} samples/s"
    if not health.lost_samples:
        return Check("rate", "ok", f"{rate}, and none lost.")
    remedy = (
        "The link is too slow: lower source.rate_hz, or use SPI."
        if health.overruns
        else "Frames are damaged on the way: use a shorter, screened cable and join the grounds."
    )
    return Check("rate", "fault", f"{rate}, but {health.lost_samples:,} were lost.", remedy)


def _check_gps(health: DeviceHealth) -> Check:
    clock = health.clock
    if clock.state == "locked":
        satellites = f" on {health.satellites} satellites" if health.satellites else ""
        return Check("GPS", "ok", f"Locked{satellites}, to {clock.uncertainty_ns / 1e3:,.1f} us.")
    remedy = " ".join(health.problems) or "A cold receiver needs some minutes: try again."
    return Check(
        "GPS", "fault", f"The clock is {clock.state}, so events cannot be placed well.", remedy
    )


def _check_clipping(health: DeviceHealth) -> Check:
    if clipped := [name for name, count in health.clipped.items() if count]:
        finding = f"Samples are at full scale on {', '.join(clipped)}."
        remedy = "Use a wider range or a less sensitive sensor, and set units_per_count to match."
        return Check("clipping", "fault", finding, remedy)
    return Check("clipping", "ok", "No sample is at full scale.")


def _calibrated(record: Record, config: GatewayConfig) -> Record:
    """As the pipeline will see it, but with e-field untuned, which would hide a dead sensor."""
    calibration = load_calibration(Path(config.calibration)) if config.calibration else None
    whole = Block(0, record.start_ns, record.layout.rate_hz, record.samples)
    [block] = Calibrator(record.layout, calibration, None).feed(whole)
    return replace(record, start_ns=block.start_ns, samples=block.samples)


def _check_model(config: GatewayConfig) -> Check:
    classifier = EventClassifier.load(config.model)
    if classifier.problem is None:
        return Check("model", "ok", f"Model {classifier.version} loads.")
    remedy = "Mend or remove `model` in the file." if config.model else "Install wavegate again."
    return Check(
        "model", "fault", classifier.problem, f"{remedy} Until then, every kind is unknown."
    )


def _check_broker(config: GatewayConfig) -> Check:
    identity, (host, port) = config.identity, config.mqtt.address
    deadline_s = time.monotonic() + _BROKER_PATIENCE_S
    mqtt = GatewayCertificate(config.mqtt, Path(config.state)).mqtt
    with MqttLink(mqtt, identity.login, [identity.downlink_topic]) as link:
        while not (link.wait_connected(0.1) or link.problem or time.monotonic() > deadline_s):
            pass
        if link.connected:
            return Check("broker", "ok", f"{host}:{port} accepts this gateway.")
        return Check(
            "broker",
            "fault",
            link.problem or f"{host}:{port} does not answer.",
            "Check [mqtt], the network, and that the broker runs. Until then, reports are kept.",
        )
