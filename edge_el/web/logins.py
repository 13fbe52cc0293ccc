"""Who is asking: a person with a session cookie, or a program with a token."""

from __future__ import annotations

import hmac
import json
import secrets
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass

from edge_el.archive.records import RefusalError
from edge_el.web.accounts import MAX_NAME, Accounts, digest, name_key, write_private

SESSION_S = 12 * 3600  # a shift and its overtime
DISPLAY_S = 400 * 86_400  # the longest that browsers keep a cookie
MAX_SESSIONS = 1000
ATTEMPTS_WINDOW_S = 60
MAX_ATTEMPTS = {"address": 5, "name": 10}  # wrong passwords within the window
_FILE = "sessions.v1.json"  # {digest of the cookie: the fields of its User}


@dataclass(frozen=True)
class User:
    name: str
    csrf_token: str | None = None  # a program has none: no browser adds its token unasked
    password_digest: str = ""  # a new password ends the sessions of the old one
    expires: float = 0.0
    is_display: bool = False  # it stays logged in, and so may only read

    def may_write(self, headers: Mapping[str, str]) -> bool:
        given = headers.get("x-csrf-token", "").encode()
        return self.csrf_token is None or hmac.compare_digest(given, self.csrf_token.encode())


class Logins:
    """Sessions outlast a restart, unless their file cannot be written or read."""

    def __init__(self, accounts: Accounts) -> None:
        self.accounts = accounts
        self._path = accounts.folder / _FILE
        self._lock = threading.Lock()
        self._sessions: dict[str, User] = {}
        self._attempts: list[tuple[float, dict[str, str]]] = []
        with suppress(OSError, ValueError, TypeError, AttributeError):
            stored = json.loads(self._path.read_bytes())
            self._sessions = _unexpired({key: User(**fields) for key, fields in stored.items()})

    def log_in(
        self, name: str, password: str, address: str, is_display: bool = False
    ) -> tuple[str, User]:
        """The session's cookie, and its user."""
        attempt = self._count_attempt({"address": address, "name": name_key(name[:MAX_NAME])})
        if not (person := self.accounts.person_with(name, password)):
            raise RefusalError(401, "wrong name or password")
        cookie, csrf_token = secrets.token_urlsafe(32), secrets.token_urlsafe(32)
        expires = time.time() + (DISPLAY_S if is_display else SESSION_S)
        user = User(person[0], csrf_token, digest(person[1]), expires, is_display)
        with self._lock:
            self._attempts = [other for other in self._attempts if other is not attempt]
            self._sessions = _unexpired(self._sessions) | {digest(cookie): user}
            if len(self._sessions) > MAX_SESSIONS:
                del self._sessions[min(self._sessions, key=lambda k: self._sessions[k].expires)]
            self._save()
        return cookie, user

    def log_out(self, cookie: str) -> None:
        with self._lock:
            if self._sessions.pop(digest(cookie), None) and not self._save():
                with suppress(OSError):  # or the next start would bring the session back
                    self._path.unlink()

    def user_of(self, cookie: str, authorization: str) -> User | None:
        scheme, _, token = authorization.partition(" ")
        if scheme.lower() == "bearer":
            name = self.accounts.program_with(token.strip())
            return User(name) if name else None
        user = self._sessions.get(digest(cookie))
        if not user or time.time() > user.expires:
            return None
        password = self.accounts.password_hash(user.name)
        return user if password and digest(password) == user.password_digest else None

    def _save(self) -> bool:
        try:
            write_private(self._path, {key: asdict(user) for key, user in self._sessions.items()})
        except OSError:
            return False
        return True

    def _count_attempt(self, who: dict[str, str]) -> tuple[float, dict[str, str]]:
        now = time.monotonic()
        with self._lock:
            self._attempts = [one for one in self._attempts if now - one[0] < ATTEMPTS_WINDOW_S]
            for key, limit in MAX_ATTEMPTS.items():
                if sum(other[key] == who[key] for _, other in self._attempts) >= limit:
                    wait = {"Retry-After": str(ATTEMPTS_WINDOW_S)}
                    raise RefusalError(429, "too many wrong passwords; wait a minute", wait)
            self._attempts.append((now, who))
            return self._attempts[-1]


def _unexpired(sessions: dict[str, User]) -> dict[str, User]:
    return {key: user for key, user in sessions.items() if user.expires > time.time()}
