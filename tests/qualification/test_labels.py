from pathlib import Path

import pytest

from edge_el.errors import ConfigError
from edge_el.files.picture_folders import image_names
from edge_el.qualification.labels import read_labels
from edge_el.qualification.truth import Truth, merged

pytestmark = pytest.mark.quick


@pytest.fixture
def read(tmp_path):
    for name in ("el/a.png", "el/b.png", "el/x/twin.png", "el/y/twin.png", "el/y/again.png"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()

    def read(text, encoding="utf-8", sorted_already=(), pool=()):
        (tmp_path / "labels.csv").write_bytes(text.encode(encoding))
        truths, warnings = read_labels(tmp_path / "labels.csv", sorted_already, pool, image_names)
        return merged([*sorted_already, *truths]), warnings

    return read


@pytest.mark.parametrize(
    "text",
    [
        "image,truth\nel/a.png,good\nel/b.png,bad\n",
        "Trial of line 2\r\n\r\nFile Name;Result;Note\r\nel\\a.png;OK\r\n;;\r\nel\\b.png;NOK;x\r\n",
        "Serial\tDefective\nA\tno\nB\tYES\n",
        "path,good\nC:\\EL\\a.png,1\nC:\\EL\\b.png,0\n",
        "image,verdict,truth\na.png,fail,pass\nb.png,pass,fail\n",
        "source,module,verdict,reasons,defective_cells,recipe,truth\na,0,fail,,3,r,ok\n"
        "b,0,pass,,0,r,ng",
        "image,grade\na,A\nb,Scrap\n",
        "image,bad cells\na,\nb,C4\n",
        "image,defect\na,none\nb,crack\n",
        "image,class\na,i.O.\nb,Cold solder\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_tables_as_people_save_them(read, text, encoding):
    truths, warnings = read(text, encoding)
    assert [(Path(one.path).name, one.bad) for one in truths] == [("a.png", False), ("b.png", True)]
    assert not warnings


def test_rows_of_one_picture_add_up(read):
    (truth,), _ = read(
        'image,truth,cell,kind,grade,part\nb,bad,"c 04; A10",Cracks,C,M7\nb,bad,B2,glass\n'
    )
    assert (truth.cells, truth.kinds) == (("C4", "A10", "B2"), ("crack", "glass"))
    assert (truth.grade, truth.part) == ("C", "M7")


def test_a_folder_in_a_row_is_one_part(read):
    truths, _ = read("image,truth\nel/y,bad\n")
    assert [one.part for one in truths] == ["el/y", "el/y"]


def test_folders_give_the_truth_and_the_table_the_rest(read, tmp_path):
    known = [Truth(str(tmp_path / "el/x/twin.png"), True)]
    (truth,), _ = read("image,part\ntwin,M1\n", sorted_already=known)
    assert (truth.bad, truth.part) == (True, "M1")
    with pytest.raises(ConfigError, match="both good and bad"):
        read("image,truth\ntwin,good\n", sorted_already=known)


def test_guesses_and_gaps_are_told(read, tmp_path):
    pool = image_names([tmp_path / "el"])
    (truth,), warnings = read("image,label\na,1\n", pool=pool)
    assert truth.bad
    assert "want of a row" in warnings[0] and "1 was taken for bad" in warnings[1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("image,result\na,1\n", "line 2: result: '1' could mean good or bad"),
        ("image,label\na,-1\n", "neither good nor bad"),
        ("image,truth\na,maybe\n", "neither good nor bad"),
        ("image,truth\na,good\nb,\n", "line 3: b has no truth"),
        ("image,truth,cells\nb,bad,A1-A5\n", "not a list of cells"),
        ("image,truth,cells\nb,bad,r2c3\n", "not a list of cells"),
        ("image,truth\ntwin.png,bad\n", "write its folder too"),
        ("image,truth\nel/z/a.png,bad\nlost.png,bad\n", "there is no picture"),
        ("image,truth\na,good\nel/a.png,bad\n", "both good and bad"),
        ("source,verdict,grade,reasons,recipe\na,pass,A,,r\n", "a has no truth"),
        ("image,remark\na,good\n", "no column called truth"),
    ],
)
def test_what_is_unclear_is_refused(read, text, cause):
    with pytest.raises(ConfigError, match=cause):
        read(text)
