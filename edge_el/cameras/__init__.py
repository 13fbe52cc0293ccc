"""Where the station's frames come from: one file a kind, behind `Camera`."""

from __future__ import annotations

from edge_el.cameras.base import Camera, CameraError, Capture, Seen
from edge_el.cameras.folder import FolderCamera
from edge_el.config.camera import CameraConfig, FolderConfig

__all__ = ["Camera", "CameraError", "Capture", "Seen", "make_camera"]


def make_camera(config: CameraConfig, seen: Seen = lambda key: False) -> Camera:
    """A camera that is not open yet. It keeps nothing on disk: `seen` is its memory."""
    if isinstance(config, FolderConfig):
        return FolderCamera(config, seen)
    raise CameraError(f"no driver for {config.kind}")
