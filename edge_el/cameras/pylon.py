"""Basler cameras, through pypylon."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from edge_el.cameras.base import CameraError
from edge_el.cameras.machine_vision import MachineVisionSensor
from edge_el.cameras.pixel_formats import TORN, unpack
from edge_el.config.camera import PylonConfig
from edge_el.errors import ConfigError, FrameError
from edge_el.frame import Frame

_DEVICE_CLASSES = {"usb": "BaslerUsb", "gige": "BaslerGigE", "emulator": "BaslerCamEmu"}


class PylonSensor(MachineVisionSensor):
    def __init__(self, config: PylonConfig) -> None:
        super().__init__(config, config.kind)
        self._interface = config.interface
        self._camera: Any = None
        self._transport: Any = None

    def _open_device(self) -> None:
        try:
            from pypylon import genicam, pylon
        except ImportError as error:
            raise ConfigError("a pylon camera needs: pip install 'edge-el[pylon]'") from error
        self._pylon, self._genicam = pylon, genicam
        finder = pylon.TlFactory.GetInstance()
        if self._interface != "any":
            finder = self._transport = finder.CreateTl(_DEVICE_CLASSES[self._interface])
        devices = finder.EnumerateDevices() if finder else []
        device = devices[self._choose([device.GetSerialNumber() for device in devices])]
        self._camera = pylon.InstantCamera(finder.CreateDevice(device))
        self._camera.Open()

    def disconnect(self) -> None:
        camera, transport, self._camera, self._transport = self._camera, self._transport, None, None
        try:
            if camera is not None:
                camera.DestroyDevice()
        finally:
            if transport is not None:
                self._pylon.TlFactory.GetInstance().ReleaseTl(transport)

    def _node(self, feature: str) -> Any:
        return self._camera.GetNodeMap().GetNode(feature)

    def _has(self, feature: str) -> bool:
        try:
            return bool(self._genicam.IsImplemented(self._node(feature)))
        except self._genicam.GenericException:
            return False

    def _get(self, feature: str) -> str:
        return str(self._node(feature).ToString())

    def _set(self, feature: str, value: str) -> None:
        self._node(feature).FromString(value)

    def _choices(self, feature: str) -> Sequence[str]:
        return tuple(getattr(self._node(feature), "Symbolics", ()))

    def _start(self) -> None:
        self._camera.StartGrabbing(self._pylon.GrabStrategy_OneByOne)

    def _stop(self) -> None:
        self._camera.StopGrabbing()

    def _fire(self, timeout: float) -> bool:
        camera = self._camera
        if camera.CanWaitForFrameTriggerReady() and not camera.WaitForFrameTriggerReady(
            round(timeout * 1000), self._pylon.TimeoutHandling_Return
        ):
            return False
        camera.ExecuteSoftwareTrigger()
        return True

    def _fetch(self, timeout: float) -> Frame | None:
        self._check_alive()
        if not self._camera.IsGrabbing():
            raise CameraError(f"{self.name} has stopped; check its cable and power")
        result = self._camera.RetrieveResult(
            round(timeout * 1000), self._pylon.TimeoutHandling_Return
        )
        if not result.IsValid():
            return None
        try:
            if not result.GrabSucceeded():
                self._check_alive()
                raise FrameError(TORN)
            layout = result.GetWidth(), result.GetHeight(), result.GetPaddingX()
            return unpack(result.GetImageBuffer(), self._pixel_format, *layout, self.name)
        finally:
            result.Release()

    def _check_alive(self) -> None:
        if self._camera.IsCameraDeviceRemoved():
            raise CameraError(f"{self.name} was unplugged; check its cable and power")
