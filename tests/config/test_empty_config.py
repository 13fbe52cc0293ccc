import pytest

from edge_el.config import load_config

pytestmark = pytest.mark.quick


@pytest.mark.parametrize(
    ("text", "warns"),
    [("", True), ("\ufeff \r\n", True), ("# layout: 6x10\n", True), ("{}", False)],
)
def test_a_file_without_keys_gives_the_defaults_and_says_so(text, warns, tmp_path, caplog):
    (tmp_path / "a.yaml").write_text(text)
    assert load_config(tmp_path / "a.yaml").layout == "auto"
    assert ("is empty" in caplog.text) == warns
