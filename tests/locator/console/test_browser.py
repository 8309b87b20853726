"""The console in Chromium. The `page` fixture fails a test on any error in the browser."""

import re
from contextlib import ExitStack

import pytest
from msgspec.structs import replace
from playwright.sync_api import expect

from locator.config import BrokerConfig, ConsoleConfig, LocatorConfig, TimingConfig
from locator.console.logins import Logins
from locator.feeder.model import Feeder, Sensor
from locator.service import Locator
from locator.storage.events import OperatorLabel
from locator.storage.operators import Operator
from tests.support.console import HOUR_NS, NOW_NS, PAGES, StoredFeeder, console_client
from tests.support.gateway import gateway_config, gateway_thread, replay_of
from tests.support.locator import heartbeat, make_feeder
from waveform.files.records import open_record
from waveform.protocol.findings import Oscillation, Spread, SteadySummary, VoltageEvent
from waveform.protocol.health import Rollout

PHONE = {"width": 360, "height": 740}
MARKUP = "\"'><img src=x onerror=alert(1)>"


def test_from_the_list_to_a_fetched_waveform_and_a_corrected_label(page, tmp_path):
    """With real gateways, broker and locator."""
    head, _, end = (feeder := make_feeder()).sensors
    config = LocatorConfig(
        database=str(tmp_path / "locator.db"),
        broker=BrokerConfig(port=0),
        console=ConsoleConfig(port=0),
        timing=TimingConfig(0, 300),
    )
    with ExitStack() as running:
        locator = running.enter_context(Locator(config, [replace(feeder, sensors=(head, end))]))
        page.goto(locator.console_url)
        expect(page.get_by_text("No events yet")).to_be_visible()
        for sensor, faults in ("end", 0), ("head", 1):
            source = replay_of(tmp_path, faults)
            settings = gateway_config(tmp_path / sensor, locator.mqtt, source, sensor=sensor)
            running.enter_context(gateway_thread(settings))

        page.locator("#events tbody tr").click()  # it appears without a reload
        expect(page.get_by_role("img", name="Feeder north and its sensors")).to_be_visible()
        expect(page.get_by_role("heading", name="Synchronized Lissajous curve")).to_be_visible()

        page.get_by_role("button", name="Fetch waveforms").click()
        current = page.get_by_role("img", name="Current of each phase")
        expect(current).to_be_visible()
        whole_ms = shown_ms(page)
        current.hover(position={"x": 300, "y": 50})
        page.mouse.down()
        current.hover(position={"x": 400, "y": 50})
        page.mouse.up()
        page.wait_for_url(re.compile("from_ms"))
        assert 0.05 * whole_ms < shown_ms(page) < 0.15 * whole_ms
        with page.expect_download() as download:
            page.get_by_role("link", name="Download COMTRADE").click()
        download.value.save_as(tmp_path / "a.zip")
        peak_a = open_record(tmp_path / "a.zip").read().samples[3].max()
        assert peak_a == pytest.approx(1000, rel=0.02)

        page.get_by_role("link", name="Back to event").click()
        page.get_by_label("Category").select_option("high_impedance_fault")
        page.get_by_role("combobox", name="Bus").fill("5")
        page.get_by_label("Note").fill("A branch on the line")
        page.get_by_role("button", name="Confirm").click()
        expect(page.locator("#overview")).to_contain_text("Corrected")
        page.get_by_role("link", name="Events", exact=True).click()
        row = page.locator("#events tbody tr")
        expect(row).to_contain_text(
            re.compile(r"High-impedance fault on phase A\s+Reviewed.*Bus 5", re.S)
        )
        [event] = locator.store.latest_events()
        assert (event.place, event.note) == ("5", "A branch on the line")
        page.goto("about:blank")


def shown_ms(page):
    return page.locator(".zoomable").evaluate("e => e.dataset.toMs - e.dataset.fromMs")


def test_an_update_leaves_a_half_written_note_alone(page, client, site):
    page.goto(f"{client.base_url}/events/{site.add_event(1)}")
    page.get_by_label("Note").fill("Half a thou")
    site.add_event(2)
    expect(page.locator("#history tbody tr")).to_have_count(1)
    expect(page.get_by_label("Note")).to_have_value("Half a thou")

    page.get_by_role("combobox", name="Bus").fill("99")
    page.get_by_role("button", name="Confirm").click()
    expect(page.get_by_role("alert")).to_contain_text("no bus '99'")
    expect(page.get_by_label("Note")).to_have_value("Half a thou")
    assert "status of 400" in page.errors.pop()


def test_logging_in_leads_to_the_page_that_was_wanted(page, store, site):
    Logins(store.database).add(Operator("ana", read_only=False), "correct horse battery")
    site.add_event(kind="load_switching")
    site.add_event(2)
    with console_client(store, login=True) as client:
        page.goto(f"{client.base_url}/?kind=load_switching")
        page.get_by_label("Name").fill("ana")
        page.get_by_label("Password").fill("correct horse battery")
        page.get_by_role("button", name="Log in").click()
        expect(page.locator("#events tbody tr")).to_have_count(1)
        page.get_by_role("combobox", name="Kind", exact=True).select_option("")
        page.get_by_role("button", name="Apply").click()
        expect(page.locator("#events tbody tr")).to_have_count(2)
        page.get_by_role("button", name="Log out").click()
        expect(page.get_by_role("heading", name="Log in")).to_be_visible()


def test_names_and_notes_stay_text_and_every_page_fits_a_phone(page, client, store):
    page.set_viewport_size(PHONE)
    for path in PAGES:
        look_at(page, client, path)

    sensors = tuple(Sensor(f"{MARKUP}{n}", distance_m=2_000.0 * n) for n in range(3))
    site = StoredFeeder(store, Feeder(MARKUP, 50.0, 20.0, sensors))
    answer = {"distance_m": 900.0, "interval_m": (850.0, 990.0), "beyond": None, "notes": (MARKUP,)}
    for hours in (3, 2, 1):
        event_id = site.add_event(hours, kind="incipient_fault", upstream_of=None, **answer)
    store.label(event_id, OperatorLabel("incipient_fault", "950 m", f"</textarea>{MARKUP}", MARKUP))
    store.request_waveforms(store.event(event_id))
    site.send_waveforms(event_id)
    site.add_finding(VoltageEvent(NOW_NS - HOUR_NS, "sag", 0.2, 0.5, "ab"))
    site.add_finding(Oscillation(NOW_NS - HOUR_NS, None, "current", 23.0, 0.05, 0.0))
    site.add_finding(SteadySummary(NOW_NS - HOUR_NS, 600, Spread(49.9, 50.0, 50.1)))
    rollout = Rollout("blocked", MARKUP, MARKUP, reason=MARKUP)
    site.add_heartbeat(heartbeat(versions={MARKUP: MARKUP}, problems=(MARKUP,), rollout=rollout))
    for path in (*PAGES, f"/events/{event_id}/waveforms", f"/events/{event_id}"):
        look_at(page, client, path)
        assert MARKUP in page.locator("main").text_content(), path
        assert page.locator("main img").count() == 0, path
    expect(page.get_by_label("Note")).to_have_value(f"</textarea>{MARKUP}")


def look_at(page, client, path):
    assert page.goto(f"{client.base_url}{path}").ok
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"], path
