"""Which board this is, and the traps of its ports and drivers that `doctor` can see.

It only reads files under /proc, /sys and /etc.
"""

from __future__ import annotations

import importlib
import os
import re
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path

from edge_el.config import Config
from edge_el.config.camera import GenicamConfig, PylonConfig, V4l2Config
from edge_el.doctor.finding import Finding
from edge_el.inference.machine import offline_cores

_DEFAULT_USB_BUFFER_MB = 16
_SOCKET_BUFFER_BYTES = 4_000_000  # the kernel's default of 208 kB holds a small part of one frame
_USB3_VISION = ("ef", "05")  # interface class and subclass
_JETPACK_6 = 36  # its release of Jetson Linux
_INSTALL = "systemd/install.sh sets this"


class Board:
    def __init__(self, root: Path = Path("/")) -> None:
        self._root = root
        self.model = self._read("proc/device-tree/model")
        release = re.match(r"# R(\d+)", self._read("etc/nv_tegra_release"))
        self.jetson_linux = int(release[1]) if release else 0
        self.is_pi = self.model.startswith("Raspberry Pi")
        self.is_jetson = bool(release) or "Jetson" in self.model

    def findings(self, config: Config) -> Iterator[Finding]:
        if self.is_pi or self.is_jetson:
            release = f", Jetson Linux {self.jetson_linux}" if self.jetson_linux else ""
            yield Finding("board", "ok", f"{self.model or 'Jetson'}{release}")
        else:
            yield Finding("board", "note", f"{self.model or 'this'} is neither a Pi nor a Jetson")
        if config.serial:
            yield from self._uart(config.serial.port, config.serial.parity)
        for camera in config.all_cameras:
            if isinstance(camera, V4l2Config):
                yield from self._video_driver(camera.device)
        vision = [one for one in config.all_cameras if isinstance(one, GenicamConfig | PylonConfig)]
        for interface in dict.fromkeys(getattr(one, "interface", "any") for one in vision):
            yield from self._camera_link(interface)
        if config.gpio and config.gpio.output_lines and self.jetson_linux >= _JETPACK_6:
            yield self._pinmux()
        # ONNX Runtime is not even imported then, as it would take this process down with it.
        if self.is_jetson and (cores := offline_cores()):
            yield Finding(
                "cores",
                "note",
                f"{cores}, and ONNX Runtime up to 1.23 aborts then; choose a power mode with all"
                " cores (nvpmodel), or install edge-el[litert]",
            )
        elif self.is_jetson:
            yield _gpu()

    def _uart(self, port: Path, parity: str) -> Iterator[Finding]:
        device = self._device_name(port)
        if self.is_pi and device == "ttyAMA10" and port.name != device:
            yield Finding(
                "uart",
                "problem",
                f"{port} is the Pi 5's debug connector; for pins 8 and 10, add dtparam=uart0=on to"
                " /boot/firmware/config.txt and use /dev/ttyAMA0",
            )
        elif self.is_pi and device == "ttyS0" and parity != "none":
            yield Finding(
                "uart",
                "problem",
                f"{port} is the mini UART, which has no parity bit; add dtoverlay=disable-bt to"
                " /boot/firmware/config.txt and use /dev/ttyAMA0",
            )
        if device in self._read("sys/class/tty/console/active").split():
            yield Finding(
                "uart",
                "problem",
                f"{port} is also the kernel's console, whose messages would reach the PLC; remove"
                " its console= from the kernel's command line (on a Pi, with raspi-config)",
            )
        nvgetty = self._root / "etc/systemd/system/multi-user.target.wants/nvgetty.service"
        if device.startswith("ttyTHS") and os.path.lexists(nvgetty):
            yield Finding(
                "uart",
                "note",
                f"nvgetty may put a login on {port}; run: systemctl disable --now nvgetty",
            )

    def _video_driver(self, device: Path) -> Iterator[Finding]:
        folder = f"sys/class/video4linux/{self._device_name(device)}"
        name = self._read(f"{folder}/name")
        driver = Path(os.path.realpath(self._root / folder / "device/driver")).name
        if name.startswith(("unicam", "rp1-cfe")):
            yield Finding(
                "csi", "problem", f"{device} needs libcamera to set it up; use kind picamera2"
            )
        elif name.startswith("vi-output"):
            yield Finding(
                "csi",
                "note",
                f"{device} is a CSI camera; unless it gives GREY or Y16, use kind gstreamer with"
                " nvarguscamerasrc",
            )
        elif driver == "uvcvideo" and self._read("sys/module/uvcvideo/parameters/nodrop") == "1":
            yield Finding(
                "usb",
                "problem",
                "the driver passes on damaged frames, and OpenCV cannot tell them; write 0 to"
                f" /sys/module/uvcvideo/parameters/nodrop ({_INSTALL})",
            )

    def _camera_link(self, interface: str) -> Iterator[Finding]:
        classes = {
            (self._read(folder / "bInterfaceClass"), self._read(folder / "bInterfaceSubClass"))
            for folder in self._root.glob("sys/bus/usb/devices/*")
        }
        if interface == "usb" or (interface == "any" and _USB3_VISION in classes):
            yield from self._usb_buffer()
        elif interface != "emulator":
            yield from self._network_buffers()

    def _usb_buffer(self) -> Iterator[Finding]:
        setting = "sys/module/usbcore/parameters/usbfs_memory_mb"
        size = self._read(setting)
        if size.isdigit() and 0 < int(size) <= _DEFAULT_USB_BUFFER_MB:  # 0 means no limit
            yield Finding(
                "usb",
                "problem",
                f"USB has only {size} MB for frames; write 1000 to /{setting} ({_INSTALL})",
            )

    def _network_buffers(self) -> Iterator[Finding]:
        advice = []
        size = self._read("proc/sys/net/core/rmem_max")
        if size.isdigit() and int(size) < _SOCKET_BUFFER_BYTES:
            advice.append(f"raise net.core.rmem_max from {size} to 33554432 ({_INSTALL})")
        ports = [port for port in self._root.glob("sys/class/net/*") if (port / "device").exists()]
        if {self._read(port / "mtu") for port in ports} == {"1500"}:
            advice.append("keep GevSCPSPacketSize at 1500 or less, or raise the port's MTU")
        if advice:
            yield Finding("gige", "note", f"against incomplete frames, {'; '.join(advice)}")

    def _pinmux(self) -> Finding:
        """The registers themselves are closed to all but root."""
        tree = self._root / "proc/device-tree"
        overlay = any(tree.glob("bus@0/pinmux@*/exp-header-pinmux"))
        state = "an overlay for the header is" if overlay else "no overlay for the header is"
        return Finding(
            "pinmux",
            "note",
            "from JetPack 6 on, a pin moves only if the pinmux makes it an output, though the"
            f" driver accepts it; {state} loaded, so measure each line (see docs/station.md)",
        )

    def _device_name(self, path: Path) -> str:
        return Path(os.path.realpath(self._root / path.absolute().relative_to("/"))).name

    def _read(self, path: str | Path) -> str:
        try:
            return (self._root / path).read_text(errors="replace").strip("\0\n ")
        except OSError:
            return ""


def _gpu() -> Finding:
    try:
        metadata.version("onnxruntime-gpu")
    except metadata.PackageNotFoundError:
        return Finding("gpu", "note", "unused; it needs NVIDIA's onnxruntime-gpu (docs/station.md)")
    try:
        providers = _onnx_providers()
    except ImportError as error:
        advice = "NVIDIA's build may need: pip install 'numpy<2'"
        return Finding("gpu", "problem", f"onnxruntime-gpu does not load ({error}); {advice}")
    if "CUDAExecutionProvider" not in providers:
        return Finding(
            "gpu",
            "problem",
            "onnxruntime-gpu has been overwritten by the onnxruntime that comes with edge-el;"
            " uninstall both, and install onnxruntime-gpu again",
        )
    return Finding("gpu", "ok", f"ONNX Runtime offers {', '.join(providers)}")


def _onnx_providers() -> list[str]:
    engine = importlib.import_module("edge_el.inference.onnx_engine")
    return list(engine.onnxruntime.get_available_providers())
