import time
from dataclasses import replace

import numpy as np
import pytest

from bench.devices.adc import SimulatedAdc
from bench.devices.conditions import Conditions
from bench.devices.port import Pace
from bench.harness.mosquitto import free_port
from bench.supply import Supply
from calibration.channels import load_calibration
from gateway.config import load_config
from gateway.state import claim
from tests.support.cli import run, run_json
from tests.support.formulas import ANGLES, PEAKS, Wave
from tests.support.mosquitto import broker  # noqa: F401
from waveform.files.comtrade.writer import write_comtrade


@pytest.fixture
def config(tmp_path):
    path = tmp_path / "gateway.toml"
    run_json("init", path, "--frequency-hz", 60, "--voltage-kv", 12.66, "--port", tmp_path / "adc")
    return path


def simulated_adc(config, change=lambda samples: samples, conditions=None, **supply):
    blocks = (b.with_samples(change(b.samples)) for b in Supply(**supply).blocks())
    blocks = (replace(b, start_ns=b.start_ns + 10**15) for b in blocks)
    return SimulatedAdc(
        config.parent / "adc", blocks, load_config(config).channels, conditions, Pace(0)
    )


def faults_found(config, port, *flags, wait_s=120):
    if not config.read_text().endswith(last_line := f"port = {port}\n"):
        config.write_text(config.read_text() + last_line)
    result = run("doctor", "--config", config, "--wait-s", wait_s, *flags)
    lines = result.stdout.splitlines()
    faults = [(line, lines[n + 1]) for n, line in enumerate(lines) if line.startswith("fault")]
    assert result.exit_code == bool(faults)
    assert all(remedy.startswith(" ") for _, remedy in faults)
    return {line[7:24].strip(): f"{line[24:]} {remedy.strip()}" for line, remedy in faults}


def test_init_keeps_odd_names_as_text_and_spares_an_existing_file(tmp_path):
    path, name = tmp_path / "g.toml", 'Süd "2" \\ {x} #'
    run_json("init", path, "--feeder", name, "--efield", "--broker", "mqtt.example.net")
    config = load_config(path)
    assert (config.feeder, config.channels[0].quantity) == (name, "efield")
    assert config.mqtt.tls is not None
    assert "--force" in run("init", path).stderr
    assert "50 or 60" in run("init", tmp_path / "h.toml", "--frequency-hz", 55).stderr
    assert load_config(path) == config


def test_doctor_passes_a_sound_installation(config, broker):  # noqa: F811
    with simulated_adc(config):
        assert faults_found(config, broker.port) == {}


def test_doctor_does_not_blame_the_link_for_what_was_lost_while_nobody_read(config, broker):  # noqa: F811
    channels = load_config(config).channels
    blocks = Supply().blocks()
    with SimulatedAdc(config.parent / "adc", blocks, channels, None, Pace(2), 800_000) as adc:
        faults_found(config, broker.port)
        while not adc.model.overruns:
            time.sleep(0.05)
        assert faults_found(config, broker.port) == {}


def test_doctor_compares_the_direction_of_power_with_that_at_commissioning(config, broker):  # noqa: F811
    def faults(signs, *flags):
        with simulated_adc(config, lambda samples: samples * np.repeat(signs, 3)[:, None]):
            return faults_found(config, broker.port, *flags)

    assert faults([1, 1]) == {}
    assert "have been reversed" in faults([-1, 1])["current sensors"]
    assert faults([-1, 1], "--commission") == {}
    assert "have been reversed" in faults([1, 1])["current sensors"]


def test_doctor_names_each_fault_of_the_signals(config, broker):  # noqa: F811
    def miswired(samples):
        samples[2] += np.random.default_rng(0).normal(0, 200, samples.shape[1])
        samples[4] *= -1
        samples[5] *= 25
        return samples

    with simulated_adc(config, miswired, Conditions(corrupt_at_s=(0.5,))):
        faults = faults_found(config, broker.port)
    assert faults.keys() == {"rate", "clipping", "noise", "current sensors"}
    assert "IB is reversed" in faults["current sensors"]
    assert "IC" in faults["clipping"]
    assert "VC" in faults["noise"]


def test_doctor_notices_a_wrong_frequency_and_no_gps(config, broker):  # noqa: F811
    with simulated_adc(config, conditions=Conditions(receiver=None), nominal_hz=50):
        faults = faults_found(config, broker.port, wait_s=6)
    assert faults.keys() == {"GPS", "frequency"}
    assert "about 50 Hz" in faults["frequency"]


def test_doctor_goes_on_without_port_model_and_broker(config):
    config.write_text('model = "gone.tflite"\n' + config.read_text())
    assert faults_found(config, free_port(), wait_s=0).keys() == {"port", "model", "broker"}


def test_doctor_leaves_a_running_gateway_alone(config):
    with claim(config.parent / "state"):
        [result] = run_json("doctor", "--config", config)
    assert [check["name"] for check in result["checks"]] == ["state", "service"]


def test_calibrate_against_a_test_set(config):
    def flawed(samples):
        samples[1] = -samples[1] / 1.03 + 40
        return samples

    out = config.parent / "calibration.toml"
    steady = {"frequency_wander_hz": 0, "load_wander": 0, "flicker": 0}
    with simulated_adc(config, flawed, **steady):
        run_json("calibrate", "--config", config, "--volts", 7_309, "--out", out)
    va, vb, _ = load_calibration(out).channels
    assert (va.polarity, vb.polarity) == (1, -1)
    assert (vb.gain, vb.offset) == (pytest.approx(1.03, abs=0.006), pytest.approx(40, abs=10))


@pytest.fixture
def calibrate(tmp_path):
    def against(measured, reference, *flags):
        write_comtrade(tmp_path / "m.cfg", measured)
        write_comtrade(tmp_path / "r.cfg", reference)
        files = "--record", tmp_path / "m.cfg", "--reference", tmp_path / "r.cfg"
        result = run("calibrate", *files, "--out", tmp_path / "c.toml", *flags)
        return result.stderr if result.exit_code else load_calibration(tmp_path / "c.toml")

    return against


def test_calibrate_against_a_recorder_at_another_rate(calibrate):
    wave = Wave(per_cycle=256)
    angle = 2 * np.pi * wave.hz * (wave.times_s - 230e-6) + ANGLES[3]
    wave.samples[3] = -PEAKS[3] * (np.cos(angle) + 0.02 * np.cos(5 * angle)) / 1.04 + 3
    channels = calibrate(wave.record(), Wave(per_cycle=81.92).record()).channels
    found = channels[3].gain, channels[3].offset, channels[3].polarity, channels[3].delay_us
    assert found == pytest.approx((1.04, 3, -1, 230), rel=3e-3)
    assert (channels[0].gain, channels[0].delay_us) == pytest.approx((1, 0), abs=0.3)


def test_calibrate_refuses_a_sensor_on_the_wrong_phase(calibrate):
    wave = Wave()
    wave.samples[4] = wave.samples[5]
    assert "channel IB is 60 degrees from its reference" in calibrate(
        wave.record(), Wave().record()
    )


def test_the_coupling_is_found_from_an_earth_fault_only(calibrate):
    coupling = np.array([[1, 0.15, 0.05], [0.12, 1, 0.12], [0.05, 0.15, 1]])

    def as_field(record):
        samples = np.vstack([0.01 * coupling @ record.samples[:3], record.samples[3:]])
        channels = [replace(c, quantity="efield") for c in record.layout.channels[:3]]
        layout = replace(record.layout, channels=(*channels, *record.layout.channels[3:]))
        return replace(record, layout=layout, samples=samples)

    steady, faulted = Wave().record(), Wave().fault("a", 0.5).record()
    assert "balanced voltages" in calibrate(as_field(steady), steady, "--coupling")
    found = calibrate(as_field(faulted), faulted, "--coupling")
    np.testing.assert_allclose(found.coupling, coupling, atol=1e-3)
    assert found.channels[0].gain == pytest.approx(100, rel=1e-3)
