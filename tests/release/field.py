"""A spell of service in the field, with gateways of one side and a locator of either."""

import contextlib
import csv
import hashlib
import io
import time
import zipfile

import httpx
import tomlkit
from prometheus_client.parser import text_string_to_metric_families

from bench.harness.mosquitto import Mosquitto, free_port
from tests.release.wire import HEAD_UP, Tap, replay, write_gateway
from tests.support.mosquitto import PATIENCE_S, wait_until

PASSWORD = "a long pässword"
LABEL = {"kind": "high_impedance_fault", "place": "4", "note": "A cracked splice"}

_END_UP = "wavegate/v1/north/north:end/up"
_ALARMS = {"sag", "oscillation", "mode", "offline"}
_POLL_S = 0.1  # each poll costs the locator a request


class Centre:
    """A locator with its console, which demands a login."""

    def __init__(self, install, folder, inputs, broker_port, database):
        self.config = folder / "locator.toml"
        self._install = install
        self._ports = free_port(), free_port()
        self.url, self._metrics_url = (f"http://127.0.0.1:{port}" for port in self._ports)
        settings = {
            "feeders": [f"{inputs['folder']}/{name}.toml" for name in ("north", "poles")],
            "database": database,
            "mqtt": {"port": broker_port, "max_retry_s": 0.2},
            "console": {"port": self._ports[0], "login": True},
            "metrics": {"port": self._ports[1]},
            # It never tires of waiting, so nothing depends on the machine's pace.
            "timing": {"ask_after_s": 0.05, "locate_after_s": 300, "lease_s": 600},
        }
        self.config.write_text(tomlkit.dumps(settings))

    @contextlib.contextmanager
    def running(self, token):
        with self._install.service("locator", self.config) as process, self.browser() as self.api:
            self.api.headers["Authorization"] = f"Bearer {token}"

            def is_up():
                assert process.poll() is None, "the locator has stopped; see its log"
                with contextlib.suppress(httpx.TransportError):
                    return "wavegate_broker_up 1" in self.api.get(self._metrics_url).text

            poll(is_up, "the locator")
            yield

    def browser(self, **options):
        return httpx.Client(
            base_url=self.url,
            headers={"Origin": self.url},
            timeout=PATIENCE_S,
            trust_env=False,
            **options,
        )

    def get(self, path):
        return self.api.get(path).raise_for_status()

    def events(self, feeder, count):
        def enough():
            events = self.get(f"/api/events?feeder={feeder}").json()["events"]
            return len(events) >= count and events

        return poll(enough, f"{count} events on {feeder}")

    def log_in(self, name):
        with self.browser() as browser:
            reply = browser.post("/login", data={"name": name, "password": PASSWORD})
            assert reply.status_code == 303
            return dict(browser.cookies)

    def metrics(self):
        """Each series, but for the kinds of events, which are the model's to choose."""
        return sorted(
            f"{sample.name} {sorted(item for item in sample.labels.items() if item[0] != 'kind')}"
            for family in text_string_to_metric_families(self.get(self._metrics_url).text)
            for sample in family.samples
        )

    def contents(self):
        """All that the database holds, as the API gives it."""
        [event] = self.events("north", 1)
        one = f"events/{event['id']}"
        lists = "events", "feeders", "gateways", "voltage-events", "alarms", f"{one}/waveforms"
        paths = *lists, one, "trends?feeder=poles&sensor=w"
        training = zipfile.ZipFile(io.BytesIO(self.get("/api/training.zip").content))
        return {path: self.get(f"/api/{path}").json() for path in paths} | {
            "csv": list(csv.DictReader(io.StringIO(self.get("/api/events.csv").text))),
            "training": dict.fromkeys(training.namelist(), True),
            "records": {
                sensor: digest(self.get(f"/api/{one}/waveform.zip?sensor={sensor}").content)
                for sensor in ("head", "end")
            },
        }


def poll(condition, what):
    return wait_until(lambda: condition() or time.sleep(_POLL_S), what)


def digest(content):
    return hashlib.sha256(content).hexdigest()


def serve(folder, inputs, *, gateways, locator, database=None):
    """One gateway sees a fault and the other is asked. An operator labels it, which fetches both
    records. Then come messages of every other type, and faults for a line to be learnt from.
    """
    database = database or str(folder / "locator.db")
    with Mosquitto(folder / "mosquitto") as broker, Tap(broker.port) as tap:
        centre = Centre(locator, folder, inputs, broker.port, database)
        config = "--config", centre.config
        *_, token = locator.wavegate(
            ["operator", "add", "ada", *config, "<", PASSWORD],
            ["operator", "add", "guest", "--read-only", *config, "<", PASSWORD],
            ["operator", "token", "ada", *config],
        )
        with centre.running(token := token.strip()):
            _locate_and_label(folder, inputs, gateways, centre, broker.port, tap)
            tap.play(inputs["faults_past_the_sensors"] + inputs["one_of_each"])
            centre.events("poles", 3)
            poll(lambda: len(_notices(tap)) > len(_ALARMS), "a notice of each kind")
            return {
                "folder": str(folder),
                "database": database,
                "token": token,
                "cookies": centre.log_in("ada"),
                "openapi": centre.get("/api/openapi.json").json(),
                "contents": centre.contents(),
                "metrics": centre.metrics(),
                "topics": tap.topics(),
                "notices": _notices(tap),
                "heartbeat": tap.heartbeat(),
            }


def _notices(tap):
    """One of each kind."""
    notices = {n["kind"] if n["type"] == "alarm" else n["type"]: n for n in tap.notices()}
    return {kind: notices[kind] for kind in (*_ALARMS, "event") if kind in notices}


def _locate_and_label(folder, inputs, gateways, centre, port, tap):
    end = write_gateway(folder / "end", port, replay(inputs, "quiet"), sensor="end")
    head = write_gateway(folder / "head", port, replay(inputs, "one"))
    with gateways.service("gateway", end):
        tap.heartbeat(topic=_END_UP)
        with gateways.service("gateway", head):
            [event] = centre.events("north", 1)
            path = f"/api/events/{event['id']}"
            poll(lambda: len(list(folder.glob("*/state/records/*.zip"))) == 2, "both records")
            centre.api.put(f"{path}/label", json=LABEL).raise_for_status()
            poll(lambda: centre.get(f"{path}/waveforms").text.count("complete") == 2, "waveforms")
            for topic in HEAD_UP, _END_UP:
                [report] = tap.reports(topic)
                poll(lambda t=topic, r=report: tap.is_acknowledged(t, r), "the report's ack")
    poll(lambda: centre.get("/api/gateways").text.count('"online"') == 0, "the goodbyes")
