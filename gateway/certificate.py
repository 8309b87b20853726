"""The gateway's certificate: its expiry, and its renewal from afar. The key never moves.

A renewed one is kept in the state folder, as the service cannot write where it is configured.
"""

import logging
import ssl
from datetime import UTC, datetime, timedelta
from pathlib import Path

from msgspec.structs import replace

from waveform.files.atomic import write_atomically
from waveform.protocol.mqtt import MqttConfig, TlsConfig

_log = logging.getLogger(__name__)

RENEWED_FILE = "client.crt"
_WARN_BEFORE = timedelta(days=90)  # time enough for a visit, should the renewal fail
_UTC_TIME, _GENERALIZED_TIME = 0x17, 0x18


class GatewayCertificate:
    def __init__(self, mqtt: MqttConfig, state: Path) -> None:
        self.mqtt, self._path = mqtt, state / RENEWED_FILE
        self.expires = _expiry_of(mqtt.tls) if mqtt.tls else None
        if mqtt.tls and self._path.exists():
            self._use_if_later(replace(mqtt.tls, certificate=str(self._path)))

    def problem(self, now: datetime) -> str | None:
        if self.expires is None or now < self.expires - _WARN_BEFORE:
            return None
        return f"its certificate ends on {self.expires:%Y-%m-%d}; see `wavegate fleet renew`"

    def take(self, pem: bytes) -> bytes:
        """Use a renewed certificate if it is one, and return that which is now in use."""
        if (tls := self.mqtt.tls) is None:
            return b""
        try:
            if pem and _is_renewal(pem, tls):
                write_atomically(self._path, pem)
                self._use_if_later(replace(tls, certificate=str(self._path)))
            return Path((self.mqtt.tls or tls).certificate).read_bytes()
        except OSError as error:
            _log.error("cannot renew the certificate: %s: %s", error.filename, error.strerror)
            return b""

    def _use_if_later(self, tls: TlsConfig) -> None:
        """A new enrolment outranks an old renewal, whose key it no longer fits."""
        expires = _expiry_of(tls)
        if expires and (self.expires is None or expires > self.expires):
            self.mqtt, self.expires = replace(self.mqtt, tls=tls), expires


def _is_renewal(pem: bytes, tls: TlsConfig) -> bool:
    """Whether our authority signed it for our own name and key, and it lasts longer."""
    # Loaded only now, as it takes 10 MB.
    from cryptography import x509
    from cryptography.exceptions import InvalidSignature

    try:
        authority, old = (
            x509.load_pem_x509_certificate(Path(path).read_bytes())
            for path in (tls.ca, tls.certificate)
        )
        new = x509.load_pem_x509_certificate(pem)
        new.verify_directly_issued_by(authority)
    except (ValueError, TypeError, InvalidSignature) as error:
        _log.warning("refused a certificate that is not our authority's: %r", error)
        return False
    if new.subject != old.subject or new.public_key() != old.public_key():
        _log.warning("refused a certificate for another name or key")
        return False
    if new != old and new.not_valid_after_utc <= old.not_valid_after_utc:
        _log.warning("refused a certificate that ends no later than the one in use")
    return new.not_valid_after_utc > old.not_valid_after_utc


def _expiry_of(tls: TlsConfig) -> datetime | None:
    """None for files that cannot be used, which the link reports."""
    try:
        tls.context()
        pem = Path(tls.certificate).read_text()
        first = pem[pem.index(ssl.PEM_HEADER) : pem.index(ssl.PEM_FOOTER) + len(ssl.PEM_FOOTER)]
        return _not_after(ssl.PEM_cert_to_DER_cert(first))
    except (OSError, ValueError, IndexError):
        return None


def _not_after(der: bytes) -> datetime:
    """By RFC 5280, the validity is the first sequence of two times in the signed part."""
    [(_, certificate)] = _elements(der)
    sequences = (
        _elements(body) for tag, body in _elements(_elements(certificate)[0][1]) if tag == 0x30
    )
    tag, text = next(e for e in sequences if e and e[0][0] in (_UTC_TIME, _GENERALIZED_TIME))[1]
    century = "" if tag == _GENERALIZED_TIME else "20" if text[:2] < b"50" else "19"
    return datetime.strptime(century + text.decode(), "%Y%m%d%H%M%SZ").replace(tzinfo=UTC)


def _elements(der: bytes) -> list[tuple[int, bytes]]:
    """The tag and the body of each."""
    elements = []
    while der:
        extra = der[1] & 0x7F if der[1] & 0x80 else 0
        end = 2 + extra + (int.from_bytes(der[2 : 2 + extra]) if extra else der[1])
        elements.append((der[0], der[2 + extra : end]))
        der = der[end:]
    return elements
