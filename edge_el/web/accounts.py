"""Who may log in: a file of scrypt hashes of passwords, and SHA-256 hashes of random tokens."""

from __future__ import annotations

import hashlib
import hmac
import json
import os
import secrets
import tempfile
import unicodedata
from pathlib import Path

from edge_el.errors import ConfigError

MIN_PASSWORD, MAX_PASSWORD, MAX_NAME = 8, 256, 64
_FILE = "accounts.v1.json"  # {name: {"password": "SALT:HASH", "token": "HASH"}}, in hex


class Accounts:
    """Reads the file at each call. Names match in any letter case. Raises ConfigError."""

    def __init__(self, state_dir: Path) -> None:
        self.folder, self._path = state_dir, state_dir / _FILE

    def ways_in(self) -> dict[str, list[str]]:
        return {name: sorted(account) for name, account in sorted(self._read().items())}

    def set_password(self, name: str, password: str) -> None:
        if not MIN_PASSWORD <= len(password) <= MAX_PASSWORD:
            raise ConfigError(f"a password needs {MIN_PASSWORD} to {MAX_PASSWORD} characters")
        self._set(name, "password", _hashed_password(password, secrets.token_hex(16)))

    def new_token(self, name: str) -> str:
        token = secrets.token_hex(32)
        self._set(name, "token", digest(token))
        return token

    def remove(self, name: str) -> None:
        accounts = self._read()
        if accounts.pop(_as_stored(name, accounts), None) is None:
            raise ConfigError(f"there is no user {name!r}; see `edge-el users list`")
        write_private(self._path, accounts)

    def password_hash(self, name: str) -> str | None:
        return self._read().get(name, {}).get("password")

    def person_with(self, name: str, password: str) -> tuple[str, str] | None:
        """The stored name and hash. An unknown name takes as long as a wrong password."""
        accounts = self._read()
        name = _as_stored(name, accounts)
        stored = accounts.get(name, {}).get("password", ":")
        given = _hashed_password(password, stored.partition(":")[0])
        return (name, stored) if hmac.compare_digest(given.encode(), stored.encode()) else None

    def program_with(self, token: str) -> str | None:
        given = digest(token).encode()
        for name, account in self._read().items():
            if hmac.compare_digest(given, account.get("token", "").encode()):
                return name
        return None

    def _set(self, name: str, way: str, hashed: str) -> None:
        if not 0 < len(name.strip()) <= MAX_NAME or not name.isprintable():
            raise ConfigError(f"a name needs 1 to {MAX_NAME} printable characters")
        accounts = self._read()
        accounts.setdefault(_as_stored(name, accounts), {})[way] = hashed
        write_private(self._path, accounts)

    def _read(self) -> dict[str, dict[str, str]]:
        try:
            stored = json.loads(self._path.read_bytes())
            return {name: {w: str(h) for w, h in ways.items()} for name, ways in stored.items()}
        except FileNotFoundError:
            return {}
        except OSError as error:
            raise ConfigError(
                f"cannot read {self._path}: {error.strerror}; it must belong to the station's user"
            ) from error
        except (ValueError, AttributeError):
            raise ConfigError(
                f"{self._path} is damaged; delete it, and add the users again"
            ) from None


def write_private(path: Path, document: object) -> None:
    """As JSON that only the station's user can read. The file is whole or as it was."""
    folder = path.parent
    folder.mkdir(parents=True, exist_ok=True)
    descriptor, unfinished = tempfile.mkstemp(dir=folder, prefix=f".{path.name}")  # mode 600
    try:
        with open(descriptor, "w") as file:
            if os.geteuid() == 0:  # under sudo, the station's own user must still read it
                os.fchown(descriptor, folder.stat().st_uid, folder.stat().st_gid)
            json.dump(document, file, indent=2)
            file.flush()
            os.fsync(descriptor)
        os.replace(unfinished, path)
    finally:
        Path(unfinished).unlink(missing_ok=True)


def name_key(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip().casefold()


def _as_stored(name: str, accounts: dict[str, dict[str, str]]) -> str:
    return next((known for known in accounts if name_key(known) == name_key(name)), name.strip())


def _hashed_password(password: str, salt: str) -> str:
    """These costs need 16 MB, which a small board can spare."""
    text = unicodedata.normalize("NFKC", password).encode(errors="backslashreplace")
    return f"{salt}:{hashlib.scrypt(text, salt=salt.encode(), n=2**14, r=8, p=5).hex()}"


def digest(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="backslashreplace")).hexdigest()
