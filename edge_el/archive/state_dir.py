"""The folder that one running station owns."""

from __future__ import annotations

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from edge_el.config.station import StationConfig
from edge_el.errors import ConfigError

STATUS_URL = "status_url"  # a file that names the status page while the station runs


def state_dir(config: StationConfig) -> Path:
    if config.state_dir is None:
        raise ConfigError("state_dir: a station needs this key; add `state_dir: /var/lib/edge-el`")
    return config.state_dir


@contextmanager
def owned(folder: Path) -> Iterator[None]:
    """Locks the folder itself: the kernel lets go however the process ends, and no file is left."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        raise ConfigError(
            f"state_dir: cannot use {folder}: {error.strerror}; choose a folder this user may write"
        ) from error
    try:
        give_up = time.monotonic() + 0.5  # `is_owned` holds the lock for an instant
        while not _lock(descriptor):
            if time.monotonic() > give_up:
                raise ConfigError(
                    f"state_dir: another station is already running on {folder};"
                    " stop it, or give this one a state_dir of its own"
                )
            time.sleep(0.05)
        yield
    finally:
        os.close(descriptor)


def is_owned(folder: Path) -> bool:
    try:
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    except OSError:
        return False
    try:
        return not _lock(descriptor)
    finally:
        os.close(descriptor)


def _lock(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
