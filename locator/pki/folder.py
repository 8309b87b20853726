"""A fleet on disk. `authority/` is its secret, and `broker/` is all that Mosquitto reads."""

import contextlib
import fcntl
import json
import os
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from string import Template
from typing import NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding
from msgspec.structs import replace

from locator.pki import certificates
from locator.pki.certificates import Credential
from locator.pki.members import Member, access_list
from locator.pki.register import Broker, IssuedCertificate, Register, is_address, load_register
from waveform.errors import InputError, WavegateError
from waveform.files.atomic import write_atomically
from waveform.limits import MAX_MESSAGE_BYTES
from waveform.protocol.mqtt import MqttConfig, TlsConfig

DEFAULT_DAYS = 3_650  # long, as an expired certificate cuts a gateway off; a stolen one is revoked
_CLIENT_FILES = TlsConfig("ca.crt", "client.crt", "client.key")
_PACKET_OVERHEAD_BYTES = 1_024  # room for the topic and MQTT's header
_RELOAD_TIMEOUT_S = 60  # generous for a reload, yet a hung command is reported


class Enrolment(NamedTuple):
    mqtt: MqttConfig
    settings: str  # the same as TOML, for a configuration file that lies beside the folder
    expires: datetime
    needs_reload: bool


class Fleet:
    def __init__(self, folder: Path) -> None:
        self._folder = folder.absolute()
        self._authority = self._folder / "authority"
        self._broker = self._folder / "broker"
        self._register_path = self._authority / "register.json"
        self.mosquitto_conf = self._broker / "mosquitto.conf"

    @property
    def exists(self) -> bool:
        return self._register_path.exists()

    def create(self, broker: Broker, listen: str = "127.0.0.1", days: int = DEFAULT_DAYS) -> None:
        if not is_address(listen):
            raise WavegateError(f"the broker must listen on an IP address, and {listen!r} is none")
        if not str(self._broker).isprintable():
            raise InputError(self._folder, "Mosquitto's configuration cannot name such a path")
        with _file_errors(self._folder):
            self._broker.mkdir(parents=True, exist_ok=True)
            self._authority.mkdir(mode=0o700, exist_ok=True)
            with _locked(self._authority):
                if self._register_path.exists() or (self._broker / "revoked.crl").exists():
                    raise InputError(self._folder, "it holds a fleet already")
                self._create(broker, listen, days)

    def enrol(
        self, member: Member, out: Path, *, days: int = DEFAULT_DAYS, renew: bool = False
    ) -> Enrolment:
        """Write a member's key and certificates to `out`. On renewal the old ones stay valid."""
        with self._open() as (register, authority):
            if not renew and any(not issue.revoked for issue in register.issued_to(member)):
                raise WavegateError(
                    f"{member} is enrolled already; revoke it first, or use --renew"
                )
            if (out / _CLIENT_FILES.key).exists():
                raise InputError(out, "it holds a key already; choose another folder with --out")
            out.mkdir(mode=0o700, parents=True, exist_ok=True)
            client = certificates.issue_to_client(authority, member.login, _now(), days)
            expires = client.certificate.not_valid_after_utc
            settings = _client_settings(register.broker, out.resolve().name)
            write_atomically(out / _CLIENT_FILES.ca, authority.certificate_pem)
            write_atomically(out / _CLIENT_FILES.certificate, client.certificate_pem)
            write_atomically(out / "mqtt.toml", settings.encode())
            # The key comes after the register, so that none exists which cannot be revoked.
            register.issues.append(
                IssuedCertificate(member, f"{client.certificate.serial_number:x}", expires)
            )
            write_atomically(self._register_path, register.encode())
            write_atomically(out / _CLIENT_FILES.key, client.key_pem, mode=0o600)
            mqtt = MqttConfig(register.broker.hosts[0], register.broker.port, _CLIENT_FILES)
            return Enrolment(mqtt.anchored(out), settings, expires, self._export_access(register))

    def revoke(self, member: Member, *, deny_topics: bool = True) -> None:
        """Revoke every certificate of a member. Doing so twice does no harm."""
        with self._open() as (register, authority):
            if not (issues := register.issued_to(member)):
                raise WavegateError(f"{member} was never enrolled in {self._folder}")
            for issue in issues:
                issue.revoked = issue.revoked or _now()
            write_atomically(self._register_path, register.encode())
            self._export_revocations(register, authority)
            if deny_topics:
                self._export_access(register)

    def sign_again(self, member: Member, pem: bytes, days: int) -> tuple[bytes, datetime]:
        """A new certificate for the key of a member's valid one, and its expiry."""
        with self._open() as (register, authority):
            valid = {int(i.serial, 16) for i in register.issued_to(member) if not i.revoked}
            try:
                old = x509.load_pem_x509_certificate(pem)
                if old.serial_number not in valid:
                    raise ValueError("it is revoked, or was not issued to that gateway")
                new = certificates.sign_again(authority, old, _now(), days)
            except ValueError as error:
                raise WavegateError(
                    f"{member} sent a certificate that is no use: {error}"
                ) from error
            expires = new.not_valid_after_utc
            if expires <= old.not_valid_after_utc:
                raise WavegateError(
                    f"that of {member} lasts until {old.not_valid_after_utc:%Y-%m-%d} already"
                )
            register.issues.append(IssuedCertificate(member, f"{new.serial_number:x}", expires))
            write_atomically(self._register_path, register.encode())
            return new.public_bytes(Encoding.PEM), expires

    def update_access(self) -> bool:
        """Bring the ACL up to date with this release. True if Mosquitto must reload."""
        with self._open() as (register, _):
            return self._export_access(register)

    @contextlib.contextmanager
    def passing_credential(self, member: Member) -> Iterator[MqttConfig]:
        with self._open() as (register, authority):
            client = certificates.issue_to_client(authority, member.login, _now(), days=1)
        with tempfile.TemporaryDirectory(dir=self._authority) as name:
            folder = Path(name)
            (folder / _CLIENT_FILES.ca).write_bytes(authority.certificate_pem)
            (folder / _CLIENT_FILES.certificate).write_bytes(client.certificate_pem)
            (folder / _CLIENT_FILES.key).write_bytes(client.key_pem)
            broker = register.broker
            yield MqttConfig(broker.hosts[0], broker.port, _CLIENT_FILES).anchored(folder)

    def renew_broker(self, hosts: Sequence[str] = (), days: int = DEFAULT_DAYS) -> None:
        with self._open() as (register, authority):
            try:
                register.broker = replace(
                    register.broker, hosts=(*(hosts or register.broker.hosts),)
                )
            except ValueError as error:
                raise WavegateError(str(error)) from error
            self._export_broker_certificate(register.broker, authority, days)
            write_atomically(self._register_path, register.encode())

    def register(self) -> Register:
        with self._open() as (register, _):
            return register

    def reload_broker(self) -> bool:
        """Run the fleet's reload command. False if it has none."""
        command = self.register().broker.reload_command
        if command:
            try:
                subprocess.run(command, check=True, stdout=2, timeout=_RELOAD_TIMEOUT_S)
            except (OSError, subprocess.SubprocessError) as error:
                raise WavegateError(
                    f"the change is saved but not yet in force: `{shlex.join(command)}` failed"
                    f" ({error}); reload Mosquitto yourself"
                ) from error
        return bool(command)

    def _create(self, broker: Broker, listen: str, days: int) -> None:
        authority, register = certificates.new_authority(_now()), Register(broker=broker)
        write_atomically(self._authority / "ca.key", authority.key_pem, mode=0o600)
        write_atomically(self._authority / "ca.crt", authority.certificate_pem)
        write_atomically(self._register_path, register.encode())
        settings = Template(Path(__file__).with_name("mosquitto.conf").read_text()).substitute(
            port=broker.port,
            listen=listen,
            folder=self._broker,
            max_packet_bytes=MAX_MESSAGE_BYTES + _PACKET_OVERHEAD_BYTES,
        )
        self._broker.chmod(0o755)
        self._export(self.mosquitto_conf.name, settings.encode())
        self._export("ca.crt", authority.certificate_pem)
        self._export_broker_certificate(broker, authority, days)
        self._export_access(register)
        self._export_revocations(register, authority)

    @contextlib.contextmanager
    def _open(self) -> Iterator[tuple[Register, Credential]]:
        with _file_errors(self._folder):
            if not self._register_path.exists():
                raise InputError(self._folder, "it holds no fleet; run `wavegate fleet init` first")
            with _locked(self._authority):
                pems = [(self._authority / name).read_bytes() for name in ("ca.crt", "ca.key")]
                try:
                    authority = Credential.from_pem(*pems)
                except (ValueError, TypeError) as error:
                    cause = "ca.crt and ca.key are not a certificate and its unencrypted key"
                    raise InputError(self._authority, cause) from error
                yield load_register(self._register_path), authority

    def _export_broker_certificate(self, broker: Broker, authority: Credential, days: int) -> None:
        credential = certificates.issue_to_broker(authority, broker.hosts, _now(), days)
        self._export("broker.key", credential.key_pem, secret=True)
        self._export("broker.crt", credential.certificate_pem)

    def _export_revocations(self, register: Register, authority: Credential) -> None:
        revoked = [(int(i.serial, 16), i.revoked) for i in register.issues if i.revoked]
        self._export("revoked.crl", certificates.revocation_list(authority, revoked, _now()))

    def _export_access(self, register: Register) -> bool:
        enrolled = (issue.member for issue in register.issues if not issue.revoked)
        revoked = (issue.member for issue in register.issues if issue.revoked)
        return self._export("access.acl", access_list(enrolled, revoked).encode())

    def _export(self, name: str, content: bytes, *, secret: bool = False) -> bool:
        """Write a file that Mosquitto can read under its own user, and say whether it changed."""
        path = self._broker / name
        if path.exists() and path.read_bytes() == content:
            return False
        write_atomically(path, content, mode=0o600)
        if not secret:
            path.chmod(0o644)
            return True
        with contextlib.suppress(LookupError, PermissionError):  # then it runs as we do
            shutil.chown(path, group="mosquitto")
            path.chmod(0o640)
        return True


def _client_settings(broker: Broker, folder_name: str) -> str:
    paths = {
        key: f"{folder_name}/{getattr(_CLIENT_FILES, key)}" for key in TlsConfig.__match_args__
    }
    tls = "".join(
        f"{key} = {json.dumps(path, ensure_ascii=False)}\n" for key, path in paths.items()
    )
    return f'[mqtt]\nhost = "{broker.hosts[0]}"\nport = {broker.port}\n\n[mqtt.tls]\n{tls}'


def _now() -> datetime:
    return datetime.now(UTC).replace(microsecond=0)


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def _file_errors(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(error.filename or folder, error.strerror or str(error)) from error
