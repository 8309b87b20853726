"""Who may look and who may change."""

import ssl

import httpx
import pytest

from locator.config import ConsoleConfig
from locator.console import api, event_pages, logins, pages
from locator.console.server import serve_console
from locator.pki.folder import Fleet
from locator.pki.register import Broker
from locator.storage.operators import Operator
from tests.support.cli import run, run_json
from tests.support.console import FROM_OUR_PAGE, console_client
from waveform.errors import WavegateError

PASSWORD = "correct horse battery"
ROUTES = [route for route in (*api.routes, *event_pages.routes, *pages.routes) if not route.public]


@pytest.fixture(autouse=True)
def cheap_hashes(monkeypatch):
    monkeypatch.setattr(logins, "_COST", (16, 1, 1))


@pytest.fixture
def accounts(store):
    known = logins.Logins(store.database)
    known.add(Operator("ana", read_only=False), PASSWORD)
    known.add(Operator("guest", read_only=True), PASSWORD)
    return known


@pytest.fixture
def login_client(store, site, accounts):
    """Having a name of its own, it behaves as it does on any address off loopback."""
    site.add_event()
    with console_client(store, names=("console.example.net",)) as client:
        yield client


def log_in(client, name="ana", password=PASSWORD, **fields):
    form = {"name": name, "password": password, **fields}
    return client.post("/login", data=form, headers=FROM_OUR_PAGE)


def ask(client, route, headers=FROM_OUR_PAGE):
    return client.request(route.method, route.path.replace("{id:serial}", "1"), headers=headers)


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "192.0.2.7", "console.example.net"])
def test_off_loopback_it_demands_a_login_and_encryption(host):
    assert ConsoleConfig(host, allow_plain=True).demands_login
    with pytest.raises(ValueError, match="unencrypted"):
        ConsoleConfig(host)


def test_nothing_is_served_without_a_login(login_client):
    for route in ROUTES:
        reply = ask(login_client, route)
        if route.path.startswith("/api/"):
            assert reply.status_code == 401, route
        else:
            assert reply.headers["location"].startswith("/login?"), route
    assert login_client.get("/api/events", headers={"Authorization": "Bearer x"}).status_code == 401


def test_on_loopback_only_a_relayed_request_needs_a_login(client):
    assert client.get("/api/events").status_code == 200
    assert client.get("/api/events", headers={"X-Forwarded-For": "192.0.2.7"}).status_code == 401


def test_a_foreign_name_is_refused(client, login_client):
    assert client.get("/api/events", headers={"Host": "rebound.example.org"}).status_code == 421
    assert login_client.get("/login", headers={"Host": "rebound.example.org"}).status_code == 421
    assert login_client.get("/login", headers={"Host": "console.example.net"}).status_code == 200


def test_a_session_opens_the_console_until_it_is_ended(login_client):
    assert log_in(login_client, password="wrong").status_code == 403
    assert log_in(login_client, name="nobody").status_code == 403
    assert log_in(login_client, next="//elsewhere.example.org").status_code == 400
    reply = log_in(login_client, next="/fleet")
    assert reply.headers["location"] == "/fleet"
    assert {"httponly", "samesite=lax"} <= set(reply.headers["set-cookie"].lower().split("; "))
    event = login_client.put("/api/events/1/label", json={"kind": "unknown"}).json()
    assert event["label"]["operator"] == "ana"

    kept = dict(login_client.cookies)
    login_client.post("/logout", headers=FROM_OUR_PAGE)
    login_client.cookies.update(kept)
    assert login_client.get("/api/events").status_code == 401


def test_repeated_wrong_passwords_have_to_wait(login_client, monkeypatch):
    monkeypatch.setattr(logins, "_ATTEMPT_EVERY_S", 10_000)
    statuses = [log_in(login_client, password="wrong").status_code for _ in range(11)]
    assert statuses == [403] * 10 + [429]
    assert log_in(login_client).status_code == 429
    assert log_in(login_client, "guest").status_code == 303


def test_a_read_only_operator_changes_nothing(login_client, accounts):
    login_client.headers["Authorization"] = f"Bearer {accounts.new_token('guest')}"
    assert "Fetch waveforms" not in login_client.get("/events/1").text
    assert {ask(login_client, r).status_code for r in ROUTES if r.method != "GET"} == {403}


@pytest.mark.parametrize(
    "headers",
    [
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
        {"Origin": "http://elsewhere.example.org"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
    ],
)
def test_a_change_from_another_site_is_refused(client, site, headers):
    site.add_event()
    assert {ask(client, r, headers).status_code for r in ROUTES if r.method != "GET"} == {403}
    assert client.post("/login", headers=headers).status_code == 403


def test_a_form_must_say_where_it_came_from(client, site, store):
    path, form = f"/events/{site.add_event()}/label", {"kind": "unknown"}
    assert client.post(path, data=form).status_code == 403
    assert store.event(1).labelled_ns is None
    own = {"Origin": str(client.base_url).rstrip("/")}
    assert client.post(path, data=form, headers=own).status_code == 303
    assert client.post(path, content=b"x" * 40_000, headers=own).status_code == 413
    assert "frame-ancestors 'none'" in client.get("/").headers["content-security-policy"]


def test_with_a_certificate_it_speaks_https(store, accounts, tmp_path):
    Fleet(tmp_path / "fleet").create(Broker(("127.0.0.1",), 8883))
    [key] = (tmp_path / "fleet").rglob("broker.key")
    certificate = key.with_suffix(".crt")
    trusted = ssl.create_default_context(cafile=next((tmp_path / "fleet").rglob("ca.crt")))
    config = ConsoleConfig(port=0, certificate=str(certificate), key=str(key), login=True)
    with (
        serve_console(config, store) as url,
        httpx.Client(base_url=url, verify=trusted, trust_env=False) as client,
    ):
        assert "Secure" in log_in(client).headers["set-cookie"]
        assert client.get("/api/events").status_code == 200

    missing = ConsoleConfig(port=0, certificate=str(tmp_path / "no.crt"), key=str(key))
    with pytest.raises(WavegateError, match=r"no\.crt"), serve_console(missing, store):
        pass


def test_operators_are_managed_from_the_command_line(store, tmp_path):
    (config := tmp_path / "locator.toml").write_text('feeders = ["feeder.toml"]\n')

    def operator(*arguments, typed=None):
        return run("operator", *arguments, "--config", config, typed=typed)

    assert "10 to 256" in operator("add", "ana", typed="short\n").stderr
    assert operator("add", "ana", "--read-only", typed=f"{PASSWORD}\n").exit_code == 0
    assert "already" in operator("add", "ana", typed=f"{PASSWORD}\n").stderr
    assert run_json("operator", "list", "--config", config) == [{"name": "ana", "read_only": True}]
    with console_client(store, login=True) as client:

        def opens(token):
            return client.get(
                "/api/events", headers={"Authorization": f"Bearer {token}"}
            ).is_success

        first, second = (operator("token", "ana").stdout.strip() for _ in range(2))
        assert (opens(first), opens(second)) == (False, True)
        operator("password", "ana", typed="another long password\n")
        assert not opens(second)
        assert log_in(client, password="another long password").status_code == 303
        operator("remove", "ana")
        assert client.get("/api/events").status_code == 401
    assert operator("remove", "ana").exit_code == 2
