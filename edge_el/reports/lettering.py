"""Text on a picture."""

from __future__ import annotations

import unicodedata
from functools import lru_cache

import cv2
import numpy as np

from edge_el.files.text import printable
from edge_el.reports.marks import BLACK, Colour, Picture

_FONT = cv2.FONT_HERSHEY_SIMPLEX
_HAS_UNICODE = hasattr(cv2, "FontFace")  # OpenCV 5


def drawable(text: str) -> str:
    """A letter that the font lacks is spelled as its code, so that two ids never look alike."""
    return "".join(
        letter if letter.isascii() or _in_font(letter) else ascii(letter)[1:-1]
        for letter in printable(text).replace("mm\N{SUPERSCRIPT TWO}", "mm2")
    )


def text_width(text: str, size: float) -> int:
    return int(cv2.getTextSize(drawable(text), _FONT, size, 1)[0][0])


def write(
    picture: Picture, text: str, origin: tuple[int, int], size: float, colour: Colour, bold: int = 1
) -> None:
    cv2.putText(picture, drawable(text), origin, _FONT, size, colour, bold, cv2.LINE_AA)


def label(picture: Picture, text: str, centre: Picture, size: float, colour: Colour) -> None:
    """On a dark plate, which is moved where need be to lie within the picture."""
    (width, height), _ = cv2.getTextSize(drawable(text), _FONT, size, 1)
    x = max(min(int(centre[0] - width / 2), picture.shape[1] - width - 3), 2)
    y = max(min(int(centre[1] + height / 2), picture.shape[0] - 4), height + 2)
    cv2.rectangle(picture, (x - 2, y - height - 2), (x + width + 2, y + 3), BLACK, cv2.FILLED)
    write(picture, text, (x, y), size, colour)


def _in_font(letter: str) -> bool:
    """The font draws a question mark for a letter that it lacks, and only from left to right."""
    runs_leftwards = unicodedata.bidirectional(letter) in ("R", "AL")
    return _HAS_UNICODE and not runs_leftwards and _glyph(letter) != _glyph("?")


@lru_cache(maxsize=1024)
def _glyph(letter: str) -> bytes:
    return cv2.putText(np.zeros((32, 32), np.uint8), letter, (4, 24), _FONT, 0.7, (255,)).tobytes()
