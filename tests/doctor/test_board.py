"""On made-up copies of the boards' /proc, /sys and /dev. No real board has been checked."""

import pytest

from edge_el.config import load_config
from edge_el.doctor import board

pytestmark = pytest.mark.quick

PI_4 = {"proc/device-tree/model": "Raspberry Pi 4 Model B Rev 1.4\0", "dev/serial0": "-> ttyS0"}
PI_5 = {"proc/device-tree/model": "Raspberry Pi 5 Model B Rev 1.0\0", "dev/serial0": "-> ttyAMA10"}
JETSON = {
    "proc/device-tree/model": "NVIDIA Jetson Orin Nano Developer Kit\0",
    "etc/nv_tegra_release": "# R36 (release), REVISION: 4.3\n",
}
JETPACK_5 = JETSON | {"etc/nv_tegra_release": "# R35 (release)"}
USB_BUFFER = "sys/module/usbcore/parameters/usbfs_memory_mb"
USB3_CAMERA = {
    "sys/bus/usb/devices/2-1:1.0/bInterfaceClass": "ef\n",
    "sys/bus/usb/devices/2-1:1.0/bInterfaceSubClass": "05\n",
}
VIDEO = "sys/class/video4linux/video0"
WEBCAM = {f"{VIDEO}/device/driver": "-> ../uvcvideo"}
NODROP = "sys/module/uvcvideo/parameters/nodrop"
ETHERNET = {"sys/class/net/eth0/device": "", "sys/class/net/eth0/mtu": "1500\n"}
NVGETTY = {"etc/systemd/system/multi-user.target.wants/nvgetty.service": "-> ../nvgetty.service"}
OVERLAY = {"proc/device-tree/bus@0/pinmux@2430000/exp-header-pinmux/name": ""}
SERIAL_0, GPIO = "serial: {port: /dev/serial0}", "gpio: {pass_line: 144}"
PYLON, V4L2 = "camera: {kind: pylon}", "camera: {kind: v4l2}"


@pytest.fixture
def findings(tmp_path):
    def find(files, config="station: line1"):
        for name, content in files.items():
            (path := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            path.symlink_to(content[3:]) if content.startswith("->") else path.write_text(content)
        (tmp_path / "station.yaml").write_text(config)
        found = board.Board(tmp_path).findings(load_config(tmp_path / "station.yaml"))
        return {each.subject: f"{each.outcome}: {each.text}" for each in found}

    return find


def test_with_cores_offline_a_jetsons_onnx_runtime_is_left_alone(findings, monkeypatch):
    monkeypatch.setattr(board, "offline_cores", lambda: "only cores 0-3 of 0-5 are online")
    found = findings(JETSON)
    assert "gpu" not in found and "nvpmodel" in found["cores"]


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        (PI_5, "ok: Raspberry Pi 5 Model B Rev 1.0"),
        (JETSON, "ok: NVIDIA Jetson Orin Nano Developer Kit, Jetson Linux 36"),
        ({}, "note: this is neither a Pi nor a Jetson"),
    ],
)
def test_the_board_is_recognised(findings, files, expected):
    assert findings(files)["board"] == expected


@pytest.mark.parametrize(
    ("files", "config", "subject", "outcome", "advice"),
    [
        (PI_5, SERIAL_0, "uart", "problem", "/dev/ttyAMA0"),
        (PI_4, "serial: {port: /dev/serial0, parity: even}", "uart", "problem", "no parity"),
        (
            PI_4 | {"sys/class/tty/console/active": "tty1 ttyS0\n"},
            SERIAL_0,
            "uart",
            "problem",
            "console=",
        ),
        (JETSON | NVGETTY, "serial: {port: /dev/ttyTHS1}", "uart", "note", "nvgetty"),
        (PI_5 | {f"{VIDEO}/name": "rp1-cfe-csi2_ch0\n"}, V4L2, "csi", "problem", "picamera2"),
        (JETSON | {f"{VIDEO}/name": "vi-output, imx219"}, V4L2, "csi", "note", "nvarguscamerasrc"),
        (WEBCAM | {NODROP: "1\n"}, V4L2, "usb", "problem", "nodrop"),
        (USB3_CAMERA | {USB_BUFFER: "16\n"}, PYLON, "usb", "problem", "usbfs_memory_mb"),
        ({"proc/sys/net/core/rmem_max": "212992\n"}, PYLON, "gige", "note", "rmem_max"),
        (ETHERNET, PYLON, "gige", "note", "MTU"),
        (JETSON, GPIO, "pinmux", "note", "no overlay"),
        (JETSON | OVERLAY, GPIO, "pinmux", "note", "an overlay"),
    ],
)
def test_a_trap_is_named_with_its_way_out(findings, files, config, subject, outcome, advice):
    finding = findings(files, config)[subject]
    assert finding.startswith(outcome) and advice in finding


@pytest.mark.parametrize(
    ("files", "config"),
    [
        (PI_5, "serial: {port: /dev/ttyAMA0, parity: even}"),
        (PI_5, "serial: {port: /dev/ttyAMA10}"),
        (PI_4, SERIAL_0),
        ({}, "serial: {port: /dev/ttyS0, parity: even}"),
        (WEBCAM | {NODROP: "0\n"}, V4L2),
        (USB3_CAMERA | ETHERNET | {USB_BUFFER: "1000\n"}, PYLON),
        (USB3_CAMERA | {USB_BUFFER: "0\n"}, PYLON),
        (ETHERNET | {USB_BUFFER: "16\n"}, "camera: {kind: pylon, interface: emulator}"),
        (JETPACK_5, GPIO),
        (PI_5, GPIO),
    ],
)
def test_a_sound_set_up_gets_no_remark(findings, files, config):
    assert findings(files, config).keys() <= {"board", "gpu"}


def test_a_jetsons_gpu_package_missing_overwritten_broken_and_working(findings, monkeypatch):
    def needs_numpy_1():
        raise ImportError("numpy.core.multiarray failed to import")

    assert findings(JETSON)["gpu"].startswith("note: unused")
    monkeypatch.setattr(board.metadata, "version", lambda package: "1.23.0")
    assert "overwritten" in findings(JETSON)["gpu"]  # the files here are the CPU package's
    monkeypatch.setattr(board, "_onnx_providers", needs_numpy_1)
    assert "numpy<2" in findings(JETSON)["gpu"]
    monkeypatch.setattr(board, "_onnx_providers", lambda: ["CUDAExecutionProvider"])
    assert findings(JETSON)["gpu"].startswith("ok")
