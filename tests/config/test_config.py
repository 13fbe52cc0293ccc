import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge_el import ConfigError
from edge_el.config import load_config
from edge_el.config.reader import MAX_BYTES

pytestmark = pytest.mark.quick

SMALLEST = """\
station: line1
state_dir: /var/lib/edge-el
camera: {kind: folder, path: incoming}
layout: 6x10
serial: {port: /dev/ttyUSB0}
mqtt: {host: localhost, port: 1883}
"""


def load(folder, text, encoding="utf-8"):
    (folder / "station.yaml").write_bytes(text.encode(encoding))
    return load_config(folder / "station.yaml")


def test_the_smallest_station_file(tmp_path):
    config = load(tmp_path, SMALLEST)
    assert (config.station, config.layout, config.mqtt.port) == ("line1", (6, 10), 1883)
    assert config.camera.path == tmp_path / "incoming"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_any_unicode_file_reads_alike(tmp_path, encoding, line_end):
    assert load(tmp_path, SMALLEST.replace("\n", line_end), encoding) == load(tmp_path, SMALLEST)


@pytest.mark.parametrize("name", ["010", "no", "1.10", "2026-01-02"])
def test_names_that_look_like_other_values_stay_text(tmp_path, name):
    assert load(tmp_path, f"station: {name}").station == name


@pytest.mark.parametrize("text", ["6X10", "6 x 10", "[6, 10]", "6\N{MULTIPLICATION SIGN}10"])
def test_layout_spellings(tmp_path, text):
    assert load(tmp_path, f"layout: {text}").layout == (6, 10)


def test_a_section_with_every_key_commented_out_keeps_its_defaults(tmp_path):
    assert load(tmp_path, "recipe:\n  cell:\n  #  max_cracks: 1\n") == load(tmp_path, "")


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("layout: 6x10\nstaton: a", ["line 2", "staton", "did you mean station?"]),
        ("mqtt:\n  host: a\n  prot: 1", ["line 3", "mqtt.prot", "did you mean port?"]),
        ("mqtt:\n  host: a\n  port: many", ["line 3", "mqtt.port", "'many'", "integer"]),
        ("\nmax_score: 0.5", ["line 2", "recipe.cell.max_score"]),
        ("model: {backend: onxx}", ["line 1", "model.backend", "did you mean onnx?"]),
        ("layout: 0x10", ["line 1", "'0x10'", "ROWSxCOLS"]),
        ("recipe:\n  cell:\n    max_score: 90", ["line 3", "'90'", "less than or equal to 1"]),
        ("recipe: {cell: {max_crack_length: nan}}", ["max_crack_length", "finite"]),
        ("recipe:\n  cell:\n    max_score:", ["line 3", "max_score", "null"]),
        ("camera: {kind: folder}", ["line 1", "camera.path", "required"]),
        ("layout: 6x10\nlayout: 6x12", ["line 2", "again after line 1"]),
        ("mqtt:\n\thost: a", ["line 2", "tabs"]),
        ("serial: /dev/ttyUSB0", ["line 1", "serial", "key: value"]),
        ("- a", ["key: value"]),
        ("recipe: {cell: {max_rs_ohm: 1}}", ["line 1", "max_rs_ohm", "electrical.model"]),
        (
            "defects: {enabled: no}\nrecipe: {module: {max_cracks: 0}}",
            ["line 2", "defects.enabled"],
        ),
        ("a: " + "[" * 5000, ["nested deeper"]),
        ("a: &a [*a, *a]", ["levels"]),
        pytest.param("#" * (MAX_BYTES + 1), ["larger than"], id="oversized"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_mistake_names_its_key_line_and_fix(tmp_path, text, parts):
    with pytest.raises(ConfigError) as raised:
        load(tmp_path, text)
    assert [part for part in parts if part not in str(raised.value)] == []


def test_a_code_page_is_refused_with_its_line(tmp_path):
    with pytest.raises(ConfigError, match=r"line 2.*UTF-8"):
        load(tmp_path, "layout: 6x10\nstate_dir: Prüfung", "cp1252")


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(
    st.integers(0, len(SMALLEST)),
    st.integers(0, 5),
    st.text(":{}[]&*!|>'\"\n\t -#?,x0\x07", max_size=5),
)
def test_an_edited_file_loads_or_names_itself(tmp_path_factory, at, removed, added):
    text = SMALLEST[:at] + added + SMALLEST[at + removed :]
    try:
        assert load(tmp_path_factory.getbasetemp(), text).mode == "el"
    except ConfigError as error:
        assert "station.yaml" in str(error)


@pytest.mark.parametrize(("comment", "encoding"), [("Prüfplatz", "cp1252"), ("検査表", "cp932")])
def test_a_comment_may_be_in_any_code_page(tmp_path, comment, encoding):
    assert load(tmp_path, f"# {comment}\n{SMALLEST}", encoding) == load(tmp_path, SMALLEST)


def test_spaces_pasted_from_a_web_page_are_spaces(tmp_path):
    text = SMALLEST + "recipe:\n  cell:\n    max_cracks: 2\n"
    assert load(tmp_path, text.replace(" ", "\xa0")) == load(tmp_path, text)
