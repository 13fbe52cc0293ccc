"""Who is asking: a person with a session cookie, or a program with a token."""

from __future__ import annotations

import hmac
import secrets
import threading
import time
from collections.abc import Mapping
from dataclasses import dataclass

from edge_el.archive.records import RefusalError
from edge_el.web.accounts import MAX_NAME, Accounts, name_key

SESSION_S = 12 * 3600  # a shift and its overtime
MAX_SESSIONS = 1000
ATTEMPTS_WINDOW_S = 60
MAX_ATTEMPTS = {"address": 5, "name": 10}  # wrong passwords within the window


@dataclass(frozen=True)
class User:
    name: str
    csrf_token: str | None = None  # a program has none: no browser adds its token unasked
    password_hash: str = ""  # a new password ends the sessions of the old one
    expires: float = 0.0

    def may_write(self, headers: Mapping[str, str]) -> bool:
        given = headers.get("x-csrf-token", "").encode()
        return self.csrf_token is None or hmac.compare_digest(given, self.csrf_token.encode())


class Logins:
    """Sessions are kept in memory, so a restart ends them."""

    def __init__(self, accounts: Accounts) -> None:
        self.accounts = accounts
        self._lock = threading.Lock()
        self._sessions: dict[str, User] = {}
        self._attempts: list[tuple[float, dict[str, str]]] = []

    def log_in(self, name: str, password: str, address: str) -> tuple[str, User]:
        """The session's cookie, and its user."""
        attempt = self._count_attempt({"address": address, "name": name_key(name[:MAX_NAME])})
        if not (person := self.accounts.person_with(name, password)):
            raise RefusalError(401, "wrong name or password")
        cookie = secrets.token_urlsafe(32)
        user = User(person[0], secrets.token_urlsafe(32), person[1], time.monotonic() + SESSION_S)
        with self._lock:
            self._attempts = [other for other in self._attempts if other is not attempt]
            self._sessions[cookie] = user
            if len(self._sessions) > MAX_SESSIONS:
                del self._sessions[next(iter(self._sessions))]
        return cookie, user

    def log_out(self, cookie: str) -> None:
        with self._lock:
            self._sessions.pop(cookie, None)

    def user_of(self, cookie: str, authorization: str) -> User | None:
        scheme, _, token = authorization.partition(" ")
        if scheme.lower() == "bearer":
            name = self.accounts.program_with(token.strip())
            return User(name) if name else None
        user = self._sessions.get(cookie)
        if not user or time.monotonic() > user.expires:
            return None
        return user if self.accounts.password_hash(user.name) == user.password_hash else None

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
