"""Where the variance and the dependence change: smooth maps of the innovations."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from ..._lattice.frequencies import along
from ..._typing import Array
from .blocks import neighbour_products, pair_ends

Region = tuple[slice, ...]

#: Sums of squared errors that differ by less than so many variances count as equal.
_TIE = 8
#: A map is kept sharp enough to show a region whose z-score is so far above chance.
_CLEAR = 1.0


def _smooth(values: Array, width: float) -> Array:
    """Sums under a Gaussian kernel whose central weight is one."""
    for axis, n in enumerate(values.shape):
        reach = min(math.ceil(4 * width), n - 1)
        kernel = np.exp(-((np.arange(-reach, reach + 1) / width) ** 2) / 2)
        values = signal.fftconvolve(values, along(kernel, axis, values.ndim), "same", axes=axis)
    return values


class _Smoother:
    """Local sums of centred scores, at a ladder of widths."""

    def __init__(self, scores: Array, seen: Array):
        self.seen = seen
        # The narrowest kernel covers about a dozen cells.
        narrowest = max(12 ** (1 / seen.ndim) / 2.5, 1.0)
        count = max(math.floor(math.log2(max(seen.shape) / 2 / narrowest)), 0) + 1
        widths = narrowest * 2.0 ** np.arange(count)
        variance = max(float(np.sum(scores**2)) / max(seen.sum(), 1), 1e-300)
        errors, self.clarity, self.z = [], -math.inf, scores
        clearest = widths[-1]
        for width in widths:
            sums, weights = _smooth(scores, width), np.maximum(_smooth(1.0 * seen, width), 1)
            errors.append(np.sum(seen * (scores - (sums - scores) / weights) ** 2) / variance)
            squares = np.maximum(_smooth(1.0 * seen, width / math.sqrt(2)), 1)
            z = seen * sums / np.sqrt(variance * squares)
            # A narrow kernel has more places in which to be high by chance.
            clarity = np.abs(z).max() - 2 * math.sqrt(math.log(1 + seen.sum() / weights.max()))
            if clarity > self.clarity:
                self.clarity, self.z, clearest = float(clarity), z, width
        #: The widest kernel that predicts each score from the others about as well as any.
        self.width = widths[np.array(errors) <= min(errors) + _TIE].max()
        if self.clarity > _CLEAR:
            self.width = min(self.width, clearest)

    def ratio(self, top: Array, bottom: Array) -> Array:
        """Of local sums. One cell's worth of the overall ratio fills the wide gaps."""
        overall = top.sum() / max(bottom.sum(), 1e-300)
        return (_smooth(top, self.width) + overall) / (_smooth(bottom, self.width) + 1)

    def region(self) -> Array:
        """The cells round the clearest z-score that reach half of it. Small gaps join them."""
        peak = np.unravel_index(np.abs(self.z).argmax(), self.z.shape)
        high = self.z * np.sign(self.z[peak]) >= abs(self.z[peak]) / 2
        bridges = ~self.seen & ndimage.binary_dilation(high, iterations=2)
        labels = ndimage.label(high | bridges)[0]
        return high & (labels == labels[peak])


@dataclass(frozen=True)
class Maps:
    variance: Array
    #: With a first axis for the direction.
    dependence: Array
    #: For each of the two, the box where it departs most clearly from the rest.
    boxes: dict[str, Array]
    #: Its value inside that box and outside.
    contrasts: dict[str, tuple[float, float]]
    #: The direction in which the dependence departs.
    axis: int


def draw_maps(residuals: Array, sizes: Array, observed: Array) -> Maps:
    smoother = _Smoother(sizes, observed)
    variance = smoother.ratio(residuals**2, 1.0 * observed)
    level = residuals / np.sqrt(np.maximum(variance, 1e-12))
    correlations, peaks, terms = [], [], []
    for axis in range(observed.ndim):
        products, energies = neighbour_products(level, observed, axis)
        scores = products - energies * (products.sum() / max(energies.sum(), 1e-300))
        own = _Smoother(scores, energies > 0)
        correlations.append(_at_cells(own.ratio(products, energies), axis))
        peaks.append(own)
        terms.append((products, energies))
    axis = int(np.argmax([own.clarity for own in peaks]))
    cells, pairs = _boxed(smoother.region()), _boxed(peaks[axis].region())
    boxes = {"variance": cells, "dependence": _at_cells(1.0 * pairs, axis) > 0}
    contrasts = {
        "variance": _contrast(residuals**2, observed, cells),
        "dependence": _contrast(*terms[axis], pairs),
    }
    return Maps(variance, np.array(correlations), boxes, contrasts, axis)


def _at_cells(pairs: Array, axis: int) -> Array:
    """For each cell, the mean over the one or two pairs along an axis to which it belongs."""
    widths = [(int(a == axis),) * 2 for a in range(pairs.ndim)]
    return np.add(*pair_ends(np.pad(pairs, widths, "edge"), axis)) / 2


def _contrast(top: Array, bottom: Array, box: Array) -> tuple[float, float]:
    parts = box, box if box.all() else ~box
    inside, outside = (float(top[k].sum() / max(bottom[k].sum(), 1e-300)) for k in parts)
    return inside, outside


def _boxed(cells: Array) -> Array:
    box = np.zeros_like(cells)
    box[bounding_box(cells)] = True
    return box


def bounding_box(cells: Array) -> Region:
    return tuple(slice(int(index.min()), int(index.max()) + 1) for index in np.nonzero(cells))
