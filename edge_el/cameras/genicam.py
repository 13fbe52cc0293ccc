"""Any GenICam camera, through harvesters and the vendor's GenTL producer."""

from __future__ import annotations

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, ClassVar

from edge_el.cameras.base import CameraError
from edge_el.cameras.machine_vision import MachineVisionSensor
from edge_el.cameras.pixel_formats import TORN, unpack
from edge_el.config.camera import GenicamConfig
from edge_el.errors import ConfigError, FrameError
from edge_el.frame import Frame

_BUFFERS = 8
_POLL_MS = 10


class _SteadyClock:
    """Stands in for `time` in harvesters, whose time-outs a step of the clock would stretch."""

    def __getattr__(self, name: str) -> Any:
        return getattr(time, "monotonic" if name == "time" else name)


class _Producer:
    """One for all the cameras on a `.cti` file, as GenTL lets a process open it only once.

    It lists its cameras when the first one opens. Listing them again would close those in use.
    """

    _open: ClassVar[dict[Path, _Producer]] = {}

    def __init__(self, path: Path, core: Any) -> None:
        self._users: set[object] = set()
        self.harvester = core.Harvester()
        try:
            self.harvester.add_file(str(path), check_existence=True, check_validity=True)
        except OSError as error:
            raise ConfigError(
                f"camera.producer: cannot load {path}; name the .cti file of the "
                "vendor's driver for this processor"
            ) from error
        try:
            self.harvester.update()
        except Exception:
            self.harvester.reset()
            raise

    @classmethod
    def shared(cls, path: Path, core: Any, user: object) -> _Producer:
        real = path.resolve()
        producer = cls._open[real] = cls._open.get(real) or cls(path, core)
        producer._users.add(user)
        return producer

    def release(self, user: object) -> None:
        self._users.discard(user)
        if not self._users:
            type(self)._open = {path: one for path, one in self._open.items() if one is not self}
            self.harvester.reset()


class GenicamSensor(MachineVisionSensor):
    def __init__(self, config: GenicamConfig) -> None:
        super().__init__(config, config.kind)
        self._producer = config.producer
        self._driver: _Producer | None = None
        self._acquirer: Any = None
        self._torn = False

    def _open_device(self) -> None:
        try:
            from genicam import genapi, gentl
            from harvesters import core
        except ImportError as error:
            raise ConfigError("a genicam camera needs: pip install 'edge-el[genicam]'") from error
        self._genapi, self._gentl = genapi, gentl
        core.time = _SteadyClock()
        self._driver = _Producer.shared(self._producer, core, self)
        serial_numbers = [
            str(device.property_dict.get("serial_number") or device.property_dict["id_"])
            for device in self._driver.harvester.device_info_list
        ]
        index = self._choose(serial_numbers)
        try:
            acquirer = self._acquirer = self._driver.harvester.create(index)
        except (gentl.AccessDeniedException, gentl.ResourceInUseException) as error:
            raise CameraError(
                f"{self.name} is in use; close the other program, or list it only once"
            ) from error
        acquirer.num_buffers = max(_BUFFERS, acquirer.min_num_buffers)
        # harvesters drops an incomplete buffer as if nothing had come, and only tells a callback.
        on_torn = type("OnTorn", (core.Callback,), {"emit": lambda *_, **__: self._note_torn()})
        acquirer.add_callback(acquirer.Events.INCOMPLETE_BUFFER, on_torn())

    def disconnect(self) -> None:
        acquirer, driver = self._acquirer, self._driver
        self._acquirer = self._driver = None
        try:
            if acquirer is not None:
                acquirer.destroy()
        finally:
            if driver is not None:
                driver.release(self)

    def _note_torn(self) -> None:
        self._torn = True

    def _node(self, feature: str) -> Any:
        return self._acquirer.remote_device.node_map.get_node(feature)

    def _has(self, feature: str) -> bool:
        try:
            return bool(self._genapi.is_implemented(self._node(feature)))
        except self._genapi.GenericException:
            return False

    def _get(self, feature: str) -> str:
        return str(self._node(feature).to_string())

    def _set(self, feature: str, value: str) -> None:
        self._node(feature).from_string(value)

    def _choices(self, feature: str) -> Sequence[str]:
        return tuple(getattr(self._node(feature), "symbolics", ()))

    def _start(self) -> None:
        self._acquirer.start()

    def _stop(self) -> None:
        self._acquirer.stop()

    def _fire(self, timeout: float) -> bool:
        self._node("TriggerSoftware").execute()
        return True

    def _fetch(self, timeout: float) -> Frame | None:
        self._torn = False
        self._acquirer.timeout_period_on_update_event_data_call = _POLL_MS if timeout else 1
        # A time-out of 0 waits for ever. The buffer is taken raw since harvesters' own array
        # keeps the padding of each row.
        buffer = self._acquirer.try_fetch(timeout=max(timeout, 0.002), is_raw=True)
        if isinstance(buffer, list):  # from a camera with several streams
            buffer, *others = buffer
            for other in filter(None, others):
                other.parent.queue_buffer(other)
        if buffer is None:
            if self._torn:
                raise FrameError(TORN)
            return None
        try:
            width = self._detail(buffer, "width") or int(self._get("Width"))
            height = self._detail(buffer, "height") or int(self._get("Height"))
            data = memoryview(buffer.raw_buffer)[self._detail(buffer, "image_offset") :]
            padding = self._detail(buffer, "padding_x")
            return unpack(data, self._pixel_format, width, height, padding, self.name)
        finally:
            buffer.parent.queue_buffer(buffer)

    def _detail(self, buffer: Any, name: str) -> int:
        """0 where the producer does not say."""
        try:
            return int(getattr(buffer, name))
        except self._gentl.GenericException:
            return 0

    def _check_alive(self) -> None:
        self._node("Width").to_string(False, True)  # from the camera, past the cache
