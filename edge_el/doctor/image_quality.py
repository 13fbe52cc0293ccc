"""The image's figures as lines of `edge-el doctor` and `edge-el calibrate --quality`."""

from __future__ import annotations

from collections.abc import Iterator

from edge_el.config.inspection import InspectionConfig
from edge_el.doctor.finding import Finding
from edge_el.frame import Frame
from edge_el.imaging.figures import Exposure, quality_figures
from edge_el.imaging.quality import blur_limit

# Rules of thumb, as in docs/commissioning.md.
_LOW_SNR = 15
_FEW_PIXELS, _TOO_FEW_PIXELS = 100, 30
_DIM, _BRIGHT, _SATURATED = 0.3, 0.85, 0.01


def quality_findings(
    first: Frame, second: Frame, background: Frame | None, config: InspectionConfig
) -> Iterator[Finding]:
    """Raises FrameError."""
    figures = quality_figures(first, second, background, config.layout)
    area = "the cells" if figures.cell_px else "the lit area"
    text = (
        f"signal-to-noise ratio {figures.snr:.1f} over {area}, "
        f"and {figures.snr_of_frame:.1f} over the whole frame"
    )
    if background is None:
        text += "; the darkest level stands in for --background"
    if figures.snr < _LOW_SNR:
        text += "; expose for longer, or average a burst"
    yield Finding("noise", "note" if figures.snr < _LOW_SNR or not background else "ok", text)

    advice = exposure_advice(figures.exposure)
    text = exposure_words(figures.exposure) + (f"; {advice}" if advice else "")
    yield Finding("exposure", "note" if advice else "ok", text)

    if figures.cell_px is None or figures.blur_px is None:
        blur = "" if figures.blur_px is None else f" of {figures.blur_px:.1f} px"
        yield Finding(
            "focus", "note", f"sharpness: a blur{blur or ' beyond any edge'} in the centre"
        )
        yield Finding("cells", "note", "no grid was found, so the pixels a cell are not known")
        return
    width, height = figures.cell_px
    length = max(width, height)
    blur_share = figures.blur_px / length
    text = f"sharpness: a blur of {figures.blur_px:.1f} px, or {blur_share:.3f} of a cell"
    if blur_share > blur_limit(config.imaging, length):
        yield Finding("focus", "problem", f"{text}; focus with edge-el calibrate --live")
    else:
        yield Finding("focus", "ok", text)

    text = f"{width:.0f} x {height:.0f} pixels a cell"
    if config.cell_mm:
        text += f", {max(config.cell_mm) / length:.2f} mm a pixel"
    if length < _FEW_PIXELS:
        text += "; too few for hairline cracks, so move closer and join several tiles"
    if length < _TOO_FEW_PIXELS:
        yield Finding("cells", "problem", text)
    else:
        yield Finding("cells", "note" if length < _FEW_PIXELS else "ok", text)


def exposure_words(exposure: Exposure) -> str:
    return f"lit cells at {exposure.level:.0%} of full scale, {exposure.saturated:.1%} saturated"


def exposure_advice(exposure: Exposure) -> str | None:
    if exposure.saturated > _SATURATED or exposure.level > _BRIGHT:
        return "expose less"
    return "expose more" if exposure.level < _DIM else None
