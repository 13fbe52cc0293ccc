"""Resamples the placed tiles into one frame.

Each pixel comes from the tile in which it lies deepest, with a short cross-fade at the change.
Positions, gains and depths are worked out on a coarse lattice, and enlarged from there.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from edge_el.errors import FrameError
from edge_el.files.picture_limits import MAX_SIDE
from edge_el.runtime.cores import Cores
from edge_el.stitching.gains import shading
from edge_el.stitching.placement import Placement
from edge_el.stitching.thumbnails import Picture

_STEP = 8  # of the lattice, in a thumbnail's pixels
_FADE = 4  # the same; at most half the overlap
_OUTER_EDGE = 8  # depth grows this much faster from an edge that has no neighbour
_FAR = -1e6
_CUBIC_UP_TO = 2  # thumbnail factor; in larger tiles the cells have pixels to spare


@dataclass(frozen=True, eq=False)
class _Patch:
    """One tile on the lattice."""

    box: tuple[slice, slice]  # of the lattice
    places: NDArray[Any]  # (rows, cols, 2) in the tile
    depth: NDArray[Any]  # how far inside the tile; negative outside


class _Layer:
    """What one tile adds to the frame. It is painted in bands that fit the processor's cache."""

    def __init__(
        self,
        pixels: Picture,
        corner: tuple[int, int],
        fields: Sequence[NDArray[Any]],
        step: int,
        frame_width: int,
    ) -> None:
        """`fields` are x and y in the tile, its gain, and its share against the earlier tiles.

        They lie on the lattice from `corner` on, and their outermost points are not painted.
        """
        self._pixels, self._top, self._step = pixels, corner[1], step
        self._share = fields[3]
        left = min(corner[0] * step, frame_width)
        self._columns = slice(left, min(left + (self._share.shape[1] - 2) * step, frame_width))
        width = self._columns.stop - left
        self._fields = [
            cv2.resize(one.astype(np.float32), None, fx=step, fy=1)[:, step : step + width]
            for one in fields
        ]
        # Each row of a band, as a mix of the three nearest rows of the lattice.
        down = (np.arange(step) + 0.5) / step + 0.5
        self._mix = np.maximum(1 - np.abs(down[:, None] - np.arange(3)), 0).astype(np.float32)

    def paint(self, band: Picture, row: int, method: int, scratch: NDArray[np.float32]) -> None:
        """`scratch` is (4, pixels of a band). Fresh memory for each band would double the time."""
        near, target = slice(row - self._top, row - self._top + 3), band[:, self._columns]
        if near.start < 0 or near.stop > len(self._share) or not target.size:
            return
        mix = self._mix[: len(band)]
        map_x, map_y, gain = (
            np.matmul(mix, field[near], out=space[: target.size].reshape(target.shape))
            for field, space in zip(self._fields[:3], scratch, strict=False)
        )
        moved = scratch[3].view(self._pixels.dtype)[: target.size].reshape(target.shape)
        cv2.remap(self._pixels, map_x, map_y, method, moved, cv2.BORDER_REPLICATE)
        # Earlier tiles lie above and to the left, so most bands are mixed only at their start.
        mixed = (int(np.nonzero(self._share[near] < 1)[1].max(initial=-1)) + 1) * self._step
        old = target[:, :mixed].copy()
        cv2.multiply(moved, gain, target, dtype=cv2.CV_16U)
        if mixed:
            share, change = map_x[:, :mixed], map_y[:, :mixed]
            np.matmul(mix, self._fields[3][near, :mixed], out=share).clip(0, 1, out=share)
            np.subtract(target[:, :mixed], old, out=change, dtype=np.float32)
            change *= share
            change += 0.5
            np.add(old, change, out=target[:, :mixed], casting="unsafe")


class Canvas:
    def __init__(self, grid: tuple[int, int], placement: Placement, factor: int) -> None:
        self._grid, self._factor, self._step = grid, factor, _STEP * factor
        self._is_plain = _only_shifted(placement, factor)
        terms = placement.terms.copy()
        if self._is_plain:  # copying pixels does not soften them
            terms[:, :2], terms[:, 2:] = np.round(terms[:, :2] - terms[0, :2]), 0
        outlines = _edge_middles(Placement(placement.sizes, terms))
        origin = np.round(outlines.min(axis=(0, 1)))
        terms[:, :2] -= origin
        self.placement = Placement(placement.sizes, terms)
        width, height = np.round(outlines.max(axis=(0, 1)) - origin).astype(int).tolist()
        if max(width, height) > MAX_SIDE:
            raise FrameError(f"the joined tiles are longer than {MAX_SIDE:,} pixels")
        self.shape = (height, width)
        # One more all round, because enlarging is not linear in the outermost half step.
        self._lattice = (height // self._step + 3, width // self._step + 3)
        self._patches = [self._patch(tile) for tile in range(len(terms))]
        self._deepest = np.full(self._lattice, _FAR, np.float32)
        self._owners = np.zeros(self._lattice, np.int16)
        for tile, patch in enumerate(self._patches):
            self._owners[patch.box][patch.depth > self._deepest[patch.box]] = tile
            np.maximum(self._deepest[patch.box], patch.depth, out=self._deepest[patch.box])

    def owners(self, points: NDArray[Any]) -> NDArray[Any]:
        """The tile from which each of these (..., 2) points of the joined frame comes."""
        places = (points // self._step + 1).astype(int).clip(0, np.array(self._lattice[::-1]) - 1)
        return np.asarray(self._owners[places[..., 1], places[..., 0]])

    def is_seen(self, points: NDArray[Any], margin: float) -> NDArray[np.bool_]:
        """False where no tile reaches, and the nearest edge was drawn out instead."""
        seen = np.zeros(points.shape[:-1], bool)
        for tile, size in enumerate(self.placement.sizes):
            places = self.placement.to_tile(tile, points)
            seen |= ((places >= -margin) & (places <= size + margin)).all(axis=-1)
        return seen

    def paint(
        self, tiles: Sequence[Picture], gains: NDArray[Any], narrowest: float, cores: Cores
    ) -> Picture:
        """The joined frame, in 16 bits. `narrowest` is the width of the narrowest overlap."""
        fade = float(np.clip(narrowest / 2, 1, 2 * _FADE * self._factor))
        painted = np.full(self._lattice, _FAR, np.float32)
        layers = []
        for tile, (pixels, patch) in enumerate(zip(tiles, self._patches, strict=True)):
            share = 0.5 + (patch.depth - painted[patch.box]) / (2 * fade)
            np.maximum(painted[patch.box], patch.depth, out=painted[patch.box])
            visible = patch.depth > self._deepest[patch.box] - 2 * fade
            left, top, width, height = cv2.boundingRect(
                cv2.dilate(visible.astype(np.uint8), np.ones((5, 5), np.uint8))
            )
            if min(width, height) > 2:
                part = np.s_[top : top + height, left : left + width]
                places = patch.places[part]
                gain = np.exp(-shading(self.placement.sizes[tile], places) @ gains[tile])
                corner = (patch.box[1].start + left, patch.box[0].start + top)
                fields = (places[..., 0] - 0.5, places[..., 1] - 0.5, gain, share[part])
                layers.append(_Layer(pixels, corner, fields, self._step, self.shape[1]))
        method = cv2.INTER_CUBIC if self._factor <= _CUBIC_UP_TO else cv2.INTER_LINEAR
        joined = np.zeros(self.shape, np.uint16)

        method = cv2.INTER_NEAREST if self._is_plain else method

        def paint_bands(first: int) -> None:
            scratch = np.empty((4, self._step * self.shape[1]), np.float32)
            for row in range(first, math.ceil(len(joined) / self._step), cores.threads):
                for layer in layers:
                    layer.paint(joined[row * self._step :][: self._step], row, method, scratch)

        cores.map(paint_bands, range(cores.threads))
        return joined

    def _patch(self, tile: int) -> _Patch:
        """The part of the lattice that this tile may paint, with depths in the tile's pixels."""
        size = self.placement.sizes[tile]
        row, col = divmod(tile, self._grid[1])
        is_outer = np.array(
            [(col == 0, row == 0), (col + 1, row + 1) == np.array(self._grid[::-1])]
        )
        corners = self.placement.to_joined(tile, np.array([(0, 0), (0, 1), (1, 0), (1, 1)]) * size)
        limit = np.array(self._lattice[::-1])
        first = np.where(is_outer[0], 0, corners.min(axis=0) // self._step - 3).clip(0, limit - 1)
        last = np.where(is_outer[1], limit, corners.max(axis=0) // self._step + 6).clip(1, limit)
        cols, rows = (slice(int(a), int(b)) for a, b in zip(first, last, strict=True))
        points = (np.moveaxis(np.mgrid[rows, cols][::-1], 0, -1) - 0.5) * self._step
        places = self.placement.to_tile(tile, points.astype(np.float32))
        from_start, from_end = (
            np.where(outer, np.where(inside < 0, inside, inside * _OUTER_EDGE), inside)
            for outer, inside in zip(is_outer, (places, size - places), strict=True)
        )
        nearest = np.minimum(from_start, from_end)
        return _Patch((rows, cols), places, np.minimum(nearest[..., 0], nearest[..., 1]))


def _edge_middles(placement: Placement) -> NDArray[Any]:
    middles = np.array([(0.5, 0), (1, 0.5), (0.5, 1), (0, 0.5)])
    return np.array(
        [placement.to_joined(tile, middles * size) for tile, size in enumerate(placement.sizes)]
    )


def _only_shifted(placement: Placement, factor: int) -> bool:
    return bool(np.abs(placement.terms[:, 2:]).sum(axis=1).max() < max(0.6, 0.3 * factor))
