"""Every kind of defect, defined once: its key in results, its words, its colour and its map."""

from __future__ import annotations

from dataclasses import dataclass

from edge_el.result import ANOMALY


@dataclass(frozen=True)
class Kind:
    key: str  # `kind` in a result; released keys never change
    name: str  # what people read
    plural: str
    colour: tuple[int, int, int]  # red, green, blue
    # For a kind that the network draws: its map's name in bundles and masks, and two stated
    # limits. Fewer map pixels than `smallest` are no mark, and a cell keeps its `most` largest.
    map: str | None = None
    smallest: int = 0
    most: int = 0
    limit: str | None = None  # for damage, as against a blemish: the recipe's key for its size

    @property
    def is_damage(self) -> bool:
        return self.limit is not None


_DIM = (110, 170, 255)
_ROWS = (
    # Those with a map stand in the order of the network's channels.
    Kind("crack", "crack", "cracks", (255, 60, 255), "crack", 6, 16, "max_crack_length"),
    Kind("break", "break", "breaks", (0, 240, 255), "inactive", 12, 4, "max_break_share"),
    Kind("finger", "broken finger", "broken fingers", (255, 255, 60), "finger", 6, 16),
    Kind(
        "solder",
        "cold solder",
        "bands of cold solder",
        (255, 120, 20),
        "solder",
        60,
        6,
        "max_solder_share",
    ),
    Kind("scratch", "scratch", "scratches", (140, 255, 140), "scratch", 14, 6),
    Kind("speckle", "dark spot", "dark spots", (255, 170, 200), "spot", 2, 8),
    Kind("hot_spot", "hot spot", "hot spots", (235, 50, 50)),
    Kind(ANOMALY, "unnamed fault", "unnamed faults", (255, 255, 255)),
    Kind("dark_area", "dark area", "dark areas", (30, 110, 255)),
    Kind("mismatch", "dim cell", "dim cells", _DIM),
    Kind("dark_cell", "dark cell", "dark cells", _DIM),
    Kind("dead_cell", "dead cell", "dead cells", (150, 90, 255)),
    # Only between two pictures of one module.
    Kind("grown_crack", "grown crack", "grown cracks", (255, 150, 0)),
    Kind("dimmed", "dimmer cell", "dimmer cells", _DIM),
    Kind("brightened", "brighter area", "brighter areas", (150, 255, 220)),
)
KINDS = {kind.key: kind for kind in _ROWS}
BY_MAP = {kind.map: kind for kind in _ROWS if kind.map}
MAP_KINDS = tuple(BY_MAP)
DAMAGE_KINDS = tuple(kind for kind in _ROWS if kind.is_damage)


def kind_of(key: str) -> Kind:
    """Also for a key that this release does not know, as a journal may hold one."""
    words = key.replace("_", " ")
    return KINDS.get(key) or Kind(key, words, words, (190, 190, 190))
