"""A fleet is updated piece by piece, so each side's parts must work with the other's."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.release.comparing import lost_fields
from tests.release.field import digest, serve
from tests.release.installs import TODAY
from tests.release.wire import decode, write_gateway
from tests.support.mosquitto import wait_until
from tests.support.pico import Pico

_PROSE = "description", "summary", "title"
_LIMITS = "default", "minimum", "maximum", "minLength", "maxLength", "pattern", "maxItems"


@pytest.fixture(scope="session")
def new_locator(release, inputs, once):
    return once("new-locator", lambda f: serve(f, inputs, gateways=release, locator=TODAY))


@pytest.fixture(scope="session")
def new_gateways(release, inputs, once):
    return once("new-gateways", lambda f: serve(f, inputs, gateways=TODAY, locator=release))


@pytest.mark.parametrize("mix", ["new_locator", "new_gateways"])
def test_reports_requests_and_waveforms_cross(request, mix):
    served = request.getfixturevalue(mix)
    contents = served["contents"]

    [event] = [event for event in contents["events"]["events"] if event["feeder"] == "north"]
    assert event["onset"][:22] in ("2026-03-14T09:00:01.00", "2026-03-14T09:00:00.99")
    assert [part["id"] for part in event["sensors"] if "missing" not in part.values()] == [
        "head",
        "end",
    ]
    for sensor, fetched in contents["records"].items():
        [kept] = Path(served["folder"], sensor).glob("state/records/*.zip")
        assert fetched == digest(kept.read_bytes())
        assert kept.name.endswith("_asked.zip") == (sensor == "end")


def test_today_s_gateway_says_of_itself_all_that_the_release_did(as_released, new_gateways):
    assert lost_fields(as_released["heartbeat"], new_gateways["heartbeat"]) == []
    assert lost_fields(as_released["contents"], new_gateways["contents"]) == []


@pytest.mark.parametrize("what", ["topics", "metrics"])
def test_today_s_locator_still_has_the(what, as_released, new_locator):
    assert len(as_released[what]) > 10
    assert sorted(set(as_released[what]) - set(new_locator[what])) == []


def test_notices_keep_their_fields(as_released, new_locator):
    assert lost_fields(as_released["notices"], new_locator["notices"]) == []


def test_the_api_and_its_csv_keep_their_fields(as_released, new_locator):
    for path, then in as_released["contents"].items():
        now = new_locator["contents"][path]
        assert lost_fields(then, now, path) == []
        if isinstance(now, dict) and len(now) == 1:  # an empty list would hide its fields
            assert all(now.values()), path


def facts_of(node, path=""):
    """An OpenAPI description as sentences, without its prose, its limits or the order of lists."""
    if isinstance(node, dict):
        is_names = path.endswith("/properties")
        yield path
        for key, value in node.items():
            if is_names or key not in (*_PROSE, *_LIMITS):
                yield from facts_of(value, f"{path}/{key}")
    elif isinstance(node, list):
        for item in node:
            name = item.get("name", "") if isinstance(item, dict) else ""
            yield from facts_of(item, f"{path}[{name}]")
    else:
        yield f"{path} = {json.dumps(node)}"


def test_openapi_keeps_its_operations_schemas_and_their_names(as_released, new_locator):
    then, now = (set(facts_of(served["openapi"])) for served in (as_released, new_locator))

    assert '/paths//api/events/get/operationId = "list_events"' in then
    assert "/components/schemas/NewLabel/properties/note" in then
    # A request may ask less of its caller: a label can give a category in place of a kind.
    assert sorted(then - now) == ['/components/schemas/NewLabel/required[] = "kind"']


def test_the_released_firmware_feeds_today_s_gateway(release, broker, tap, tmp_path):
    rate_hz, period_ticks, onset = 15_360, 7_500, 7 * 15_360
    angles = 2 * np.pi * (60 * np.arange(8 * rate_hz) / rate_hz - np.arange(-1, 2)[:, None] / 3)
    counts = np.vstack([20_000 * np.cos(angles), 2_000 * np.cos(angles)])
    counts[4, onset : onset + 128] *= 10
    counts += np.random.default_rng(0).normal(0, 2, counts.shape)
    files = {path.name: path for path in release.source.glob("firmware_interface/firmware/*.py")}

    with Pico(tmp_path, counts=counts.T.round().astype("<i2"), installed=files, speed=4) as pico:
        source = {"kind": "serial", "port": pico.usb}
        config = write_gateway(tmp_path, broker.port, source, frequency_hz=60)
        with TODAY.service("gateway", config):
            reports = wait_until(tap.reports, "a report")

    _, onset_ns, (clock, *_), _, _, _, phases, *_ = min(decode(r)["finding"] for r in reports)
    assert (clock, phases) == ("locked", "b")
    assert abs(onset_ns - pico.true_time_ns(onset * period_ticks)) < 200_000
