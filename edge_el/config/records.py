"""Keys of the journal, the web application and the review."""

from __future__ import annotations

import re
from typing import Annotated

from pydantic import Field, field_validator, model_validator

from edge_el.config.base import ConfigPath, Section
from edge_el.config.outputs import Host


class JournalConfig(Section):
    required: bool = True
    """A part that cannot be recorded is an `error`. `false` announces its verdict anyway."""
    max_mb: Annotated[float, Field(ge=1)] | None = 4000
    """Past this size the oldest results go, but none that MQTT still owes. `null` keeps all."""
    frames_mb: Annotated[float, Field(ge=0)] = 500
    """Room for the pictures of parts that nobody reviewed. The oldest go first; 0 keeps none."""
    keep_passed: bool = False
    """Also keep the pictures of clear passes, as JPEG. Failed and borderline parts always are."""
    reviewed_mb: Annotated[float, Field(ge=0)] = 2000
    """The pictures of reviewed parts are never deleted. Past this size, health says so."""


class StatusConfig(Section):
    enabled: bool = True
    """Serve the web application, `/health` and `/metrics`."""
    host: Host = "127.0.0.1"
    """The address to listen on. `0.0.0.0` opens it to the network; then set `tls_certificate`."""
    port: Annotated[int, Field(ge=0, le=65535)] = 8321
    """If it is taken, or 0, a free port is used and logged."""
    login_to_read: bool = False
    """Reading needs a login too. Writing always does."""
    tls_certificate: ConfigPath | None = None
    """A PEM file with the certificate and its chain. With it, the station serves HTTPS only."""
    tls_key: ConfigPath | None = None
    """A PEM file with the private key, without a passphrase, unless the certificate's has it."""

    @model_validator(mode="after")
    def _a_key_has_its_certificate(self) -> StatusConfig:
        if self.tls_key and not self.tls_certificate:
            raise ValueError("tls_key needs tls_certificate; add it")
        return self


class ReviewConfig(Section):
    borderline_score: Annotated[float, Field(gt=0, le=1)] | None = None
    """A passed part with a cell that scores this or more is kept, and queued for review. Unset:
    one that is near any limit of its recipe, whatever the model's scale."""
    queue_days: Annotated[float, Field(gt=0, le=36_500)] = 7.0
    """How long a failed or borderline part stays in the review queue."""
    shifts: dict[str, str] = Field(
        default={"early": "06:00", "late": "14:00", "night": "22:00"}, min_length=1, max_length=24
    )
    """The name of each shift and its start in local time, on a quarter of an hour."""

    @property
    def starts(self) -> dict[str, int]:
        """In minutes after midnight."""
        return {name: 60 * int(at[:-3]) + int(at[-2:]) for name, at in self.shifts.items()}

    @field_validator("shifts", mode="before")
    @classmethod
    def _times_of_day(cls, shifts: object) -> object:
        if not isinstance(shifts, dict):
            return shifts
        starts = {}
        for name, start in shifts.items():
            # YAML reads 14:00 without quotes as the number 840.
            is_minutes = isinstance(start, int) and start >= 60
            text = f"{start // 60}:{start % 60:02}" if is_minutes else str(start).strip()
            if not re.fullmatch("([01]?[0-9]|2[0-3]):(00|15|30|45)", text):
                raise ValueError(f'start {name} on a quarter of an hour, such as "06:00"')
            starts[name] = text.zfill(5)
        if len(set(starts.values())) < len(starts):
            raise ValueError("two shifts start at the same time")
        return starts
