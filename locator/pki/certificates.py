"""A certificate authority on P-256 keys. It does no I/O."""

import ipaddress
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Self

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

# Meant to outlast the hardware, as a new authority means enrolling every member again.
_AUTHORITY_DAYS = 30 * 365
_CLOCK_SLACK = timedelta(days=1)  # a new certificate must be valid on a clock that runs behind


@dataclass(frozen=True)
class Credential:
    certificate: x509.Certificate
    key: ec.EllipticCurvePrivateKey

    @classmethod
    def from_pem(cls, certificate_pem: bytes, key_pem: bytes) -> Self:
        """Raises ValueError unless the two are a pair."""
        certificate = x509.load_pem_x509_certificate(certificate_pem)
        key = serialization.load_pem_private_key(key_pem, password=None)
        if not isinstance(key, ec.EllipticCurvePrivateKey) or (
            key.public_key() != certificate.public_key()
        ):
            raise ValueError("the key does not belong to the certificate")
        return cls(certificate, key)

    @property
    def certificate_pem(self) -> bytes:
        return self.certificate.public_bytes(serialization.Encoding.PEM)

    @property
    def key_pem(self) -> bytes:
        return self.key.private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            serialization.NoEncryption(),
        )


def new_authority(now: datetime) -> Credential:
    key = ec.generate_private_key(ec.SECP256R1())
    name = _name(f"wavegate fleet {x509.random_serial_number() % 2**32:08x}")
    builder = (
        _draft(name, key.public_key(), now, now + timedelta(days=_AUTHORITY_DAYS))
        .issuer_name(name)
        .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
        .add_extension(_key_usage(is_authority=True), critical=True)
    )
    return Credential(builder.sign(key, hashes.SHA256()), key)


def issue_to_client(authority: Credential, login: str, now: datetime, days: int) -> Credential:
    """It is not valid for a server, so a stolen gateway cannot pose as the broker."""
    purpose = x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH])
    return _issue(authority, login, [purpose], now, days)


def sign_again(
    authority: Credential, old: x509.Certificate, now: datetime, days: int
) -> x509.Certificate:
    """For the same name and public key. Raises ValueError unless the authority issued the old."""
    try:
        old.verify_directly_issued_by(authority.certificate)
    except (InvalidSignature, TypeError) as error:
        raise ValueError("another authority issued it") from error
    key, purpose = old.public_key(), x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH])
    assert isinstance(key, ec.EllipticCurvePublicKey)
    return _sign(authority, old.subject, key, [purpose], now, days)


def issue_to_broker(
    authority: Credential, hosts: Sequence[str], now: datetime, days: int
) -> Credential:
    purpose = x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH])
    names = x509.SubjectAlternativeName(map(_host_name, hosts))
    return _issue(authority, "wavegate broker", [purpose, names], now, days)


def revocation_list(
    authority: Credential, revoked: Iterable[tuple[int, datetime]], now: datetime
) -> bytes:
    """It lasts as long as the authority: past its date, Mosquitto would refuse every client."""
    entries = [
        x509.RevokedCertificateBuilder(serial, revoked_at).build() for serial, revoked_at in revoked
    ]
    builder = (
        x509.CertificateRevocationListBuilder(revoked_certificates=entries)
        .issuer_name(authority.certificate.subject)
        .last_update(now - _CLOCK_SLACK)
        .next_update(authority.certificate.not_valid_after_utc)
        .add_extension(_signed_by(authority), critical=False)
        .add_extension(x509.CRLNumber(len(entries)), critical=False)
    )
    return builder.sign(authority.key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM)


def _issue(
    authority: Credential,
    name: str,
    extensions: Iterable[x509.ExtensionType],
    now: datetime,
    days: int,
) -> Credential:
    key = ec.generate_private_key(ec.SECP256R1())
    return Credential(_sign(authority, _name(name), key.public_key(), extensions, now, days), key)


def _sign(
    authority: Credential,
    subject: x509.Name,
    key: ec.EllipticCurvePublicKey,
    extensions: Iterable[x509.ExtensionType],
    now: datetime,
    days: int,
) -> x509.Certificate:
    expiry = min(now + timedelta(days=days), authority.certificate.not_valid_after_utc)
    builder = (
        _draft(subject, key, now, expiry)
        .issuer_name(authority.certificate.subject)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(_key_usage(is_authority=False), critical=True)
    )
    for extension in *extensions, _signed_by(authority):
        builder = builder.add_extension(extension, critical=False)
    return builder.sign(authority.key, hashes.SHA256())


def _draft(
    subject: x509.Name, key: ec.EllipticCurvePublicKey, now: datetime, expiry: datetime
) -> x509.CertificateBuilder:
    return (
        x509.CertificateBuilder()
        .subject_name(subject)
        .public_key(key)
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - _CLOCK_SLACK)
        .not_valid_after(expiry)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key), critical=False)
    )


def _name(common_name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, common_name)])


def _host_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host)


def _signed_by(authority: Credential) -> x509.AuthorityKeyIdentifier:
    return x509.AuthorityKeyIdentifier.from_issuer_public_key(authority.key.public_key())


def _key_usage(*, is_authority: bool) -> x509.KeyUsage:
    return x509.KeyUsage(
        digital_signature=not is_authority,
        key_cert_sign=is_authority,
        crl_sign=is_authority,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        encipher_only=False,
        decipher_only=False,
    )
