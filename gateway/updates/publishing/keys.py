"""The private keys: one Ed25519 key a role, in a file named for its role and its id."""

from pathlib import Path

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.serialization import load_pem_private_key
from securesystemslib.signer import CryptoSigner
from tuf.api.metadata import Root

from waveform.errors import InputError
from waveform.files.atomic import write_atomically


class Keys:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def create(self, role: str) -> CryptoSigner:
        signer = CryptoSigner.generate_ed25519()
        self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        path = self._path(role, signer.public_key.keyid)
        write_atomically(path, signer.private_bytes, mode=0o600)
        return signer

    def path(self, role: str, root: Root) -> Path:
        """Of the key that `root` trusts for the role."""
        return self._path(role, root.roles[role].keyids[0])

    def signer(self, role: str, root: Root) -> CryptoSigner:
        path = self.path(role, root)
        if not path.exists():
            remedy = "" if role == "root" else f", or replace it with `rotate {role}`"
            raise InputError(path, f"this needs the {role} key; put it back here{remedy}")
        try:
            signer = CryptoSigner(load_pem_private_key(path.read_bytes(), None))
        except (ValueError, TypeError, UnsupportedAlgorithm) as error:
            raise InputError(path, "it is not an unencrypted private key") from error
        if signer.public_key.keyid not in root.roles[role].keyids:
            raise InputError(path, f"it is not this repository's {role} key")
        return signer

    def _path(self, role: str, keyid: str) -> Path:
        return self._folder / f"{role}-{keyid[:12]}.pem"
