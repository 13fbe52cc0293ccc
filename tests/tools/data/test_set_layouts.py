"""The same seven cells, three of them cracked, in each layout that people keep them in."""

import json
import subprocess
import sys

import cv2
import numpy as np
import pytest
from edge_el_tools.data.cell_data import load_cells
from edge_el_tools.data.masks import BITS, DAMAGE
from real_data import data_path

from edge_el.demo.elpv import elpv_cells
from edge_el.errors import DataError

pytestmark = pytest.mark.quick

CRACKED, SOUND = ["a", "b", "c"], ["d", "e", "f", "g"]
WANTED = dict.fromkeys(CRACKED, True) | dict.fromkeys(SOUND, False)


def write(root, files):
    for name, content in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, int):  # a picture with a bar of this value
            cv2.imwrite(str(root / name), np.pad(np.full((8, 32), content, np.uint8), 12))
        else:
            (root / name).write_text(content)
    return root


def each(names, pattern, content=255):
    return {pattern.format(name): content for name in names}


def coco(prefix=""):
    images = [
        {"id": index, "file_name": f"{prefix}{name}.png"} for index, name in enumerate(WANTED)
    ]
    boxes = [{"image_id": index, "category_id": 7} for index in (0, 0, 1, 2)]
    categories = [{"id": 7, "name": "crack"}, {"id": 8, "name": "Good"}]
    boxes.append({"image_id": 3, "category_id": 8})
    return json.dumps({"images": images, "annotations": boxes, "categories": categories})


def voc(*names):
    boxes = "".join(f"<object><name>{name}</name></object>" for name in names)
    return f'<?xml version="1.0"?><annotation><filename>old.jpg</filename>{boxes}</annotation>'


CLASSES = each(SOUND, "good/{}.png") | each(CRACKED, "crack/{}.png")
IMAGES = each(WANTED, "images/{}.png")
LAYOUTS = {
    "mask folder": CLASSES | each(CRACKED, "mask/crack/{}.png"),
    "flat masks": CLASSES | each(CRACKED, "Masks/{}.png"),
    "masks beside": CLASSES | each(CRACKED, "crack/{}_mask.png"),
    "masks alone": IMAGES | each(CRACKED, "masks/{}.png") | each(SOUND, "masks/{}.png", 0),
    "mvtec": each("de", "train/good/{}.png")
    | each("fg", "test/good/{}.png")
    | each(CRACKED, "test/crack/{}.png")
    | each(CRACKED, "ground_truth/crack/{}_mask.png")
    | {"readme.txt": "Cite us"},
    "yolo": IMAGES | each(CRACKED, "labels/{}.txt", "0 .5 .5 .2 .2\r\n") | {"labels/d.txt": ""},
    "yolo with a sound class": each(WANTED, "valid/images/{}.png")
    | each(CRACKED, "valid/labels/{}.txt", "1 0.1 0.1 0.9 0.1 0.5 0.9")
    | each(SOUND, "valid/labels/{}.txt", "0 0.5 0.5 1 1")
    | {"data.yaml": "names: {0: no, 1: crack}"},
    "darknet": each(WANTED, "{}.png")
    | each(CRACKED, "{}.txt", "0 0,5 0,5 0,2 0,2")
    | {"classes.txt": "crack\n"},
    "coco": each(WANTED, "val2017/{}.png") | {"annotations/instances_val2017.json": coco("x\\")},
    "voc": each(WANTED, "JPEGImages/{}.png")
    | each(CRACKED, "Annotations/{}.xml", voc("crack", "finger"))
    | each(SOUND, "Annotations/{}.xml", voc()),
    "elpv": IMAGES
    | {"labels.csv": "".join(f"images/{n}.png  {float(d)}   poly\n" for n, d in WANTED.items())},
}


def load(path):
    return load_cells(str(path), "by_module", None)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_cells(tmp_path, layout):
    cells = load(write(tmp_path, LAYOUTS[layout]))
    assert sorted((cell.path.stem, cell.defective) for cell in cells) == list(WANTED.items())


def test_a_coco_file_may_be_named_itself_and_its_folder_gives_the_side(tmp_path):
    cells = load(write(tmp_path, LAYOUTS["coco"]) / "annotations/instances_val2017.json")
    assert {(cell.path.stem, cell.defective, cell.split) for cell in cells} == {
        (*cell, "val") for cell in WANTED.items()
    }


def test_a_white_mask_takes_its_kind_and_its_picture_from_its_class(tmp_path):
    files = each(["good", "crack", "gridline"], "test/{}/000.png")
    cells = load(
        write(tmp_path, files | each(["crack", "gridline"], "ground_truth/{}/000_mask.png"))
    )
    masks = {cell.path.parent.name: cell.mask and cell.mask.read()[0].max() for cell in cells}
    assert masks == {"good": None, "crack": BITS["crack"] | DAMAGE, "gridline": BITS["finger"]}


def test_elpvs_own_table_keeps_the_split_of_the_shipped_models():
    assert load(elpv_cells()[0].path.parents[1] / "labels.csv") == load("elpv")


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        (CLASSES | {"mask/z.png": 255}, "mask .*z.png must fit one picture"),
        (IMAGES | {"masks/a.png": 255}, "b.png has no mask"),
        (IMAGES | {"labels/a.txt": "0 .5 .5 .2 .2\ncrack"}, "a.txt, line 2: a YOLO box"),
        (IMAGES | {"labels/z.txt": ""}, "labels z.txt, and there is no such picture"),
        (LAYOUTS["yolo"] | {"data.yaml": "names: ["}, "must list the YOLO classes"),
        (IMAGES | {"c.json": coco()[:-9]}, "not a whole COCO file"),
        (IMAGES | {"c.json": coco().replace("file_name", "url")}, "lacks 'file_name'"),
        (IMAGES | {"a.xml": voc("crack")[:-5]}, "not a whole VOC file"),
        (IMAGES | {"a.xml": voc("crack")}, "b.png and 5 more have no VOC file"),
        (IMAGES | {"labels.csv": "images/a.png 1.0 mono\nimages/b.png mono"}, "line 2"),
    ],
)
def test_a_broken_set_is_refused_by_its_cause(tmp_path, files, cause):
    with pytest.raises(DataError, match=cause):
        load(write(tmp_path, files))


@pytest.mark.parametrize("name", ["set_mask_folder_a", "set_mvtec_a", "set_yolo_a"])
def test_evaluate_reads_real_sets_without_torch_or_onnx(name):
    script = (
        "import sys\n"
        "sys.modules.update(dict.fromkeys(['torch', 'onnx', 'sklearn', 'scipy', 'matplotlib']))\n"
        "from edge_el_tools.cli import main\n"
        "sys.exit(main(['evaluate', 'lite0', '--on', 'all', '--json', '--data', sys.argv[1]]))"
    )
    output = subprocess.check_output([sys.executable, "-c", script, data_path(f"cases/{name}")])
    counts = json.loads(output)["kinds"]["all"]
    assert (counts["cells"], counts["found"] + counts["missed"]) == (7, 3)
