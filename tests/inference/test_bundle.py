import hashlib
import json
import shutil

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge_el.errors import ModelError
from edge_el.files.shipped import shipped_folder
from edge_el.inference.bundle import load_bundle, write_bundle
from edge_el.inference.cell_model import TASK, CellModel

_DECIDING = b'{"files":{"w.bin":"%s"},"settings":{"gain":0.5},"task":"toy"}'
_WEIGHTS = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"  # of b"abc"
_CHECKSUM = hashlib.sha256(_DECIDING % _WEIGHTS.encode()).hexdigest()
VERSION_1 = f"""{{
  "format": 1, "task": "toy", "checksum": "{_CHECKSUM}",
  "files": {{"w.bin": "{_WEIGHTS}"}}, "settings": {{"gain": 0.5}}, "about": {{"data": "none"}}
}}"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "w.bin").write_bytes(b"abc")
    (tmp_path / "manifest.json").write_text(VERSION_1)
    return tmp_path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_version_1_bundle_opens_however_it_was_saved(folder, encoding):
    (folder / "manifest.json").write_text(VERSION_1, encoding, newline="\r\n")
    bundle = load_bundle(folder / "manifest.json", "toy")
    assert (bundle.read("w.bin"), bundle.settings) == (b"abc", {"gain": 0.5})
    assert bundle.checksum == _CHECKSUM


def test_the_writer_gives_the_same_checksum_whatever_is_said_about_the_model(tmp_path):
    write_bundle(tmp_path, "toy", {"w.bin": b"abc"}, {"gain": 0.5}, {"other": "words"}, "card")
    assert load_bundle(tmp_path, "toy").checksum == _CHECKSUM
    assert {path.name for path in tmp_path.iterdir()} == {"w.bin", "manifest.json", "README.md"}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format": 1', '"format": 4', "has format 4.*upgrade edge-el"),
        ('"format": 1', '"format": true', "no valid 'format'"),
        ("0.5", "0.6", "edited or damaged"),
        ('"toy"', '"thermal"', "made for 'thermal'"),
        ('"files"', '"flies"', "no valid 'files'"),
        ("}\n}", "", "not JSON"),
        ("0.5", "[" * 100_000, "not JSON"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_manifest_is_refused_by_name(folder, old, new, message):
    (folder / "manifest.json").write_text(VERSION_1.replace(old, new))
    with pytest.raises(ModelError, match=message) as refusal:
        load_bundle(folder, "toy")
    assert str(folder) in str(refusal.value)


def test_damaged_and_missing_weights_are_refused_by_name(folder):
    bundle = load_bundle(folder, "toy")
    (folder / "w.bin").write_bytes(b"abd")
    with pytest.raises(ModelError, match=r"w\.bin is damaged"):
        bundle.read("w.bin")
    (folder / "w.bin").unlink()
    with pytest.raises(ModelError, match=r"w\.bin is missing"):
        bundle.read("w.bin")


def test_what_is_no_bundle_says_what_one_is(folder):
    with pytest.raises(ModelError, match=r"shipped: .*b0"):
        load_bundle("b9", TASK)
    with pytest.raises(ModelError, match="convert makes one"):
        load_bundle(folder / "w.bin", TASK)
    assert load_bundle("B0", TASK).folder == shipped_folder() / "b0"


def test_no_changed_byte_gives_another_model(tmp_path):
    (tmp_path / "w.bin").write_bytes(b"abc")

    @settings(derandomize=True, deadline=None, max_examples=150)
    @given(st.integers(0, len(VERSION_1) - 1), st.integers(0, 255))
    def check(place, byte):
        content = bytearray(VERSION_1.encode())
        content[place] = byte
        (tmp_path / "manifest.json").write_bytes(content)
        try:
            bundle = load_bundle(tmp_path, "toy")
        except ModelError:
            return
        assert (bundle.settings, bundle.read("w.bin")) == ({"gain": 0.5}, b"abc")

    check()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"size": 300}, "its weights take"),
        ({"input_form": "ultraviolet"}, "cannot compute 'ultraviolet'"),
        ({"threshold": 1.5}, r"settings\.threshold"),
    ],
)
def test_settings_that_do_not_fit_the_weights_are_refused(tmp_path, changes, message):
    b0 = load_bundle("b0", TASK)
    files = {"model.onnx": b0.read("model.onnx")}
    write_bundle(tmp_path, TASK, files, {**b0.settings, **changes}, {}, "")
    with pytest.raises(ModelError, match=message):
        CellModel(tmp_path)


def test_weights_that_no_engine_reads_are_refused(tmp_path):
    files = dict.fromkeys(("model.onnx", "model.tflite"), b"not a network")
    write_bundle(tmp_path, TASK, files, load_bundle("b0", TASK).settings, {}, "")
    for backend in ("onnx", "litert"):
        with pytest.raises(ModelError, match="cannot run here"):
            CellModel(tmp_path, backend)


def test_weights_of_another_shipped_model_are_refused(tmp_path):
    folder = shutil.copytree(shipped_folder() / "b0", tmp_path / "mixed")
    shutil.copy(shipped_folder() / "lite0" / "model.onnx", folder)
    with pytest.raises(ModelError, match=r"mixed: model\.onnx is damaged or belongs to another"):
        CellModel(folder)


@pytest.mark.parametrize("name", ["b0", "lite0"])
def test_a_shipped_bundle_is_whole_and_says_where_it_came_from(name):
    bundle = load_bundle(name, TASK)
    assert all(bundle.read(file) for file in bundle.files)
    assert (bundle.about["data"], bundle.about["split"]) == ("elpv", "by_module")
    assert "/" not in json.dumps(bundle.about).replace("facebook/dinov2-small", "")
    assert "CC BY-NC-SA" in (bundle.folder / "README.md").read_text()
