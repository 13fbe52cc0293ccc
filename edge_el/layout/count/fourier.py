"""Cell borders by Fourier reconstruction (Yu et al., Micromachines 13(2):332, 2022).

A row of `count` equal cells has energy only at the multiples of `count`. Keeping those, with their
phase, rebuilds the pattern of one cell from all of them, so a faint gap stands out of the noise.
The paper keeps one axis of a 2-D spectrum, which is the 1-D spectrum of a projection, used here.
"""

from __future__ import annotations

import numpy as np

from edge_el.layout.filters import Array, peak_offsets, windows

_MAX_BORDER_SHIFT = 0.07  # of the pitch: how far a border may lie from its even place
_HARMONICS = 20  # of each count
_WHITENING_BINS = 41  # over which the usual size of the spectrum is averaged


def reconstruct(spectrum: Array, count: int, samples: int) -> Array:
    """(samples,): one cell's pattern less its mean, from the harmonics of `count` in an rfft."""
    harmonics = spectrum[::count].copy()
    harmonics[0] = 0
    return np.fft.irfft(harmonics, samples) * (samples / (2 * len(spectrum) - 2))


def count_scores(spectrum: Array, counts: Array) -> tuple[Array, Array]:
    """Two scores for each of `counts`, from the rfft of `Profile.lines`; higher is likelier.

    Each is (counts,), from the spectrum over its own running mean. The first says how far a count's
    harmonics stand out, and the second how well their phases put a line at both ends of each cell.
    """
    size = np.abs(spectrum)
    window, half = np.ones(_WHITENING_BINS), _WHITENING_BINS // 2
    usual = np.convolve(size[1:], window, "full")[half:-half]
    usual /= np.convolve(np.ones(len(usual)), window, "full")[half:-half]
    whitened = np.concatenate([[0], spectrum[1:] / (usual + 0.3 * usual.mean() + 1e-9)])
    orders = np.arange(1, _HARMONICS + 1)
    index = counts[:, None] * orders
    valid = index < len(spectrum)
    harmonics = whitened[index * valid]
    excess = (np.abs(harmonics) - np.abs(whitened).mean()) * valid
    in_phase = harmonics.real / np.sqrt(orders)
    return excess.sum(axis=1) / np.sqrt(valid.sum(axis=1) + 1), in_phase.sum(axis=1)


def find_borders(signal: Array, spectrum: Array, count: int) -> Array:
    """(count - 1,): the inner borders, in samples of `signal`, whose rfft is `spectrum`.

    Each lies where the signal best matches the reconstructed pattern, near its evenly spaced place.
    """
    pitch = len(signal) / count
    even = np.arange(1, count) * pitch
    if count == 1:
        return even
    samples = round(pitch)
    pattern = reconstruct(spectrum, count, samples)
    max_shift = max(round(_MAX_BORDER_SHIFT * pitch), 2)
    shifts = np.arange(-max_shift, max_shift + 1)

    # A cell mirrors its neighbour about their gap. That fixes the phase even beside a busbar.
    mirrored = pattern.take(2 * shifts[:, None] - np.arange(samples), mode="wrap") @ pattern
    darkness = pattern[shifts] - pattern.min()
    spread = max(0.025 * pitch, 1.5)
    likely = np.maximum(mirrored, 0.1 * np.abs(mirrored).max()) * darkness
    phase = int(shifts[np.argmax(likely * np.exp(-0.5 * (shifts / spread) ** 2))])

    around = np.arange(-(samples // 2), samples // 2 + 1)
    template = pattern[(phase + around) % samples] * np.cos(np.pi * around / samples) ** 2
    starts = np.rint(even).astype(np.intp) + phase
    reach = np.arange(around[0] - max_shift - 1, around[-1] + max_shift + 2)
    nearby = signal.take(starts[:, None] + reach, mode="wrap")
    match = windows(nearby, len(around)) @ (template - template.sum() / len(template))
    match -= match.min(axis=1, keepdims=True)
    nearness = 1 - 0.6 * (np.arange(-max_shift - 1, max_shift + 2) / (max_shift + 1)) ** 2
    result: Array = starts + 0.5 + peak_offsets((match + 1e-9) * nearness)
    return result


def repeat_lengths(signal: Array, shortest: int, most: int) -> list[float]:
    """Up to `most` periods, in samples, from the peaks of the signal's autocorrelation.

    They need not divide its length. Each is refined on the peaks at two and four times the lag.
    """
    size = len(signal)
    overlap = np.fft.irfft(np.abs(np.fft.rfft(signal - signal.mean(), 2 * size)) ** 2)[:size]
    lags = np.arange(shortest, int(0.7 * size))
    peaks = lags[(overlap[lags] > overlap[lags - 1]) & (overlap[lags] >= overlap[lags + 1])]
    lengths = []
    for lag in peaks[np.argsort(-overlap[peaks])[:most]].tolist():
        length = float(lag)
        for times in (1, 2, 4):
            near = round(length * times)
            if near + 3 < 0.8 * size:
                length = (near + float(peak_offsets(overlap[near - 2 : near + 3]))) / times
        lengths.append(length)
    return lengths
