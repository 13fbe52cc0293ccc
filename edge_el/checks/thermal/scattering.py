"""Wavelet scattering to order 2: wavelet, modulus, wavelet, modulus, low-pass.

The 1-D transform has the filters of Andén and Mallat, "Deep Scattering Spectrum" (2014), laid
out as in kymatio. The 2-D one follows Bruna and Mallat, "Invariant Scattering Convolution
Networks" (2013).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge_el.checks.thermal.preprocess import blur_matrix

_LOW_PASS_WIDTH = 0.1  # cycles a sample, before any dilation
_BAND_REACH = 5  # deviations above its centre, beyond which a filter passes nothing


@dataclass(frozen=True)
class _Band:
    centre: float  # cycles a sample
    width: float

    @property
    def halvings(self) -> int:
        """How often its output can be halved in length without aliasing."""
        return math.floor(-math.log2(min(self.centre + _BAND_REACH * self.width, 0.5))) - 1


class Scattering1D:
    """For signals of one length, averaged over 2 ** octaves samples (kymatio's J and Q)."""

    def __init__(self, length: int, octaves: int, per_octave: int) -> None:
        padded = 2 ** math.floor(math.log2(3 * length - 2))  # as far as one reflection reaches
        before = (padded - length) // 2
        self._padding = (before, padded - length - before)
        self._octaves = octaves
        self._first = [(b.halvings, _morlet(padded, b)) for b in _bands(octaves, per_octave)]
        self._second = [(b.halvings, _morlet(padded, b)) for b in _bands(octaves, 1)]
        kept = np.arange(math.ceil(before / 2**octaves), math.ceil((before + length) / 2**octaves))
        low_pass = _unit_gain(_bell(padded, 0, _LOW_PASS_WIDTH / 2**octaves))
        # Low-pass, subsampling and unpadding as one matrix, for each length that a signal may have.
        self._averages = {}
        for halvings in range(octaves + 1):
            response = np.fft.ifft(_folded(low_pass, padded >> halvings)).real
            lags = (kept << (octaves - halvings)) - np.arange(len(response))[:, None]
            self._averages[len(response)] = response[lags % len(response)].astype(np.float32)

    def __call__(self, signals: NDArray[np.float32]) -> NDArray[np.float32]:
        """(n, length) to (n, paths, windows), by order and then from high to low frequency."""
        padded = np.pad(signals, ((0, 0), self._padding), "reflect")
        spectrum = np.fft.fft(padded)
        first, second = [], []
        for halvings, wavelet in self._first:
            envelope = self._envelope(spectrum, wavelet, halvings)
            first.append(self._average(envelope))
            envelope_spectrum = np.fft.fft(envelope)
            # An envelope varies more slowly than its band, so only lower bands find anything.
            second += [
                self._average(self._envelope(envelope_spectrum, lower, lower_halvings))
                for lower_halvings, lower in self._second
                if lower_halvings > halvings
            ]
        return np.stack([self._average(padded), *first, *second], axis=1)

    def _envelope(
        self, spectrum: NDArray[Any], wavelet: NDArray[np.float32], halvings: int
    ) -> NDArray[Any]:
        band = spectrum * _folded(wavelet, spectrum.shape[-1])
        length = len(wavelet) >> min(halvings, self._octaves)
        return np.asarray(np.abs(np.fft.ifft(_folded(band, length))))

    def _average(self, signals: NDArray[Any]) -> NDArray[np.float32]:
        return np.asarray(signals.astype(np.float32) @ self._averages[signals.shape[-1]])


class Scattering2D:
    """For images of one shape, averaged over 2 ** octaves pixels each way."""

    def __init__(self, shape: tuple[int, int], octaves: int, angles: int) -> None:
        self._margin = step = 2**octaves
        height, width = (side + 2 * step for side in shape)
        self._wavelets = [
            np.stack([_morlet_2d(height, width, octave, turn, angles) for turn in range(angles)])
            for octave in range(octaves)
        ]
        kept = slice(step + step // 2, -step, step)
        self._down, self._across = (blur_matrix(side, 0.4 * step)[kept] for side in (height, width))

    def __call__(self, images: NDArray[np.float32]) -> NDArray[np.float32]:
        """(n, height, width) to (n, paths, rows, columns), by order and then by octave."""
        margin = (self._margin, self._margin)
        padded = np.pad(images[:, None], ((0, 0), (0, 0), margin, margin), "reflect")
        first = self._envelopes(padded, 0)
        second = [
            maps
            for octave, envelopes in enumerate(first[:-1])
            for maps in self._envelopes(envelopes, octave + 1)
        ]
        averages = [self._down @ maps @ self._across.T for maps in (padded, *first, *second)]
        return np.concatenate(averages, axis=1).astype(np.float32)

    def _envelopes(self, maps: NDArray[Any], first_octave: int) -> list[NDArray[Any]]:
        spectra = np.fft.fft2(maps)[:, :, None]
        return [
            np.abs(np.fft.ifft2(spectra * wavelets)).reshape(len(maps), -1, *maps.shape[2:])
            for wavelets in self._wavelets[first_octave:]
        ]


def _bands(octaves: int, per_octave: int) -> list[_Band]:
    """Evenly spaced in pitch down to the low-pass filter's width, and in frequency below that."""
    ratio = 2 ** (1 / per_octave)
    narrowest = _LOW_PASS_WIDTH / 2**octaves
    centre = max(1 / (1 + ratio**3), 0.35)
    # Neighbours cross at half power.
    bands = [_Band(centre, centre * (ratio - 1) / (ratio + 1) / math.sqrt(math.log(2)))]
    while bands[-1].width > narrowest * ratio:
        bands.append(_Band(bands[-1].centre / ratio, bands[-1].width / ratio))
    spacing = bands[-1].centre / per_octave
    return bands + [_Band(spacing * index, narrowest) for index in range(per_octave - 1, 0, -1)]


def _morlet(length: int, band: _Band) -> NDArray[np.float32]:
    """(length,): a Morlet wavelet's spectrum, a bell less what gives it a mean of 0."""
    wave, offset = _bell(length, band.centre, band.width), _bell(length, 0, band.width)
    return _unit_gain(wave - offset * wave[0] / offset[0])


def _bell(length: int, centre: float, width: float) -> NDArray[np.float64]:
    """The spectrum of a sampled Gaussian, which repeats every cycle a sample."""
    frequencies = np.arange(length) / length + np.arange(-2, 2)[:, None]
    return np.asarray(np.exp(-0.5 * ((frequencies - centre) / width) ** 2).sum(axis=0))


def _unit_gain(spectrum: NDArray[Any]) -> NDArray[np.float32]:
    spectrum = spectrum / np.abs(np.fft.ifftn(spectrum)).sum()
    return np.where(np.abs(spectrum) < 1e-12, 0, spectrum).astype(np.float32)  # no slow subnormals


def _folded(spectrum: NDArray[Any], length: int) -> NDArray[Any]:
    """The spectrum of the same signal, subsampled to this length."""
    if length == spectrum.shape[-1]:
        return spectrum
    return np.asarray(spectrum.reshape(*spectrum.shape[:-1], -1, length).mean(axis=-2))


def _morlet_2d(height: int, width: int, octave: int, turn: int, angles: int) -> NDArray[np.float32]:
    """(height, width): the spectrum of Bruna and Mallat's wavelet, at one scale and angle."""
    angle = math.pi * turn / angles
    down, across = np.fft.fftfreq(height)[:, None] * height, np.fft.fftfreq(width) * width
    along = across * math.cos(angle) + down * math.sin(angle)
    aside = (down * math.cos(angle) - across * math.sin(angle)) * 4 / angles
    window = np.exp(-0.5 * (along**2 + aside**2) / (0.8 * 2**octave) ** 2)
    wave = window * np.exp(0.75j * math.pi / 2**octave * along)
    return _unit_gain(np.fft.fft2(wave - window * wave.sum() / window.sum()).real)
