"""The files that `inspect` writes beside its verdicts: overlays, wavelet views and the report."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

from edge_el.errors import ConfigError
from edge_el.files.text import printable
from edge_el.frame import Frame
from edge_el.imaging.cells import cut_cells
from edge_el.layout.grid import Grid
from edge_el.reports.overlay import Picture, draw_overlay, write_picture
from edge_el.result import Result

_MAX_STEM_BYTES = 200  # leaves room for the endings within a file system's 255


class Pictures:
    def __init__(
        self, overlays: Path | None, report: Path | None, views: Path | None, inputs: Sequence[Path]
    ) -> None:
        self.failed = False
        self._overlays, self._report_path, self._views = overlays, report, views
        self.needs_frames = any((overlays, report, views))
        self._stems: set[str] = set()
        self._has_views = False
        self._report = None
        if report:
            from edge_el.reports.batch import Report

            if report.is_dir() or report.resolve() in {path.resolve() for path in inputs}:
                raise ConfigError(
                    f"--report {report} is a folder or an input; name a new .html file"
                )
            self._report = Report()
        for folder in filter(None, (overlays, views, report and report.parent)):
            try:
                folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise ConfigError(f"cannot make the folder {folder}: {error.strerror}") from error

    def add(self, path: Path, frame: Frame | None, results: list[Result]) -> None:
        stem = self._unused_stem(path)
        overlay = None
        if frame and (self._overlays or self._report):
            now = datetime.now().astimezone().strftime("%Y-%m-%d %H:%M:%S %Z")
            overlay = draw_overlay(frame, results, part_id=path.name, time=f"inspected {now}")
        if self._report:
            self._report.add(results, overlay)
        if self._overlays and overlay is not None:
            self._write(self._overlays / f"{stem}.overlay.png", overlay)
        if self._views and frame:
            for result in results:
                self._write_views(self._views, stem, frame, result)

    def finish(self) -> None:
        if self._views and not self._has_views:
            print("edge-el: --views drew nothing: no cell has a weak busbar", file=sys.stderr)
        if self._report and self._report_path:
            self._report.write(self._report_path)

    def _write_views(self, folder: Path, stem: str, frame: Frame, result: Result) -> None:
        from edge_el.reports.busbar_views import draw_busbar_views

        for cell in result.cells:
            if len(result.cells) == 1 or any(busbar.weak for busbar in cell.busbars):
                (image,) = cut_cells(frame.pixels, Grid(np.array([[cell.corners]])))
                name = f"{stem}.m{result.module}-r{cell.row}-c{cell.col}.views.png"
                self._write(folder / name, draw_busbar_views(image.pixels))
                self._has_views = True

    def _unused_stem(self, path: Path) -> str:
        """Frames of one name from two folders must not overwrite each other's pictures."""
        base = stem = path.stem.encode(errors="replace")[:_MAX_STEM_BYTES].decode(errors="ignore")
        if stem.casefold() in self._stems:
            stem = f"{base}-{len(self._stems) + 1}"
        while stem.casefold() in self._stems:
            stem += "+"
        self._stems.add(stem.casefold())
        return stem

    def _write(self, path: Path, picture: Picture) -> None:
        try:
            write_picture(path, picture)
        except OSError as error:  # the remaining frames still get their verdicts
            print(printable(f"edge-el: cannot write {path}: {error.strerror}"), file=sys.stderr)
            self.failed = True
