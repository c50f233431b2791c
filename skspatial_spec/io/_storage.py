"""How a raster or a NetCDF variable stores its numbers, and storing predictions likewise."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import warn
from .._typing import Array


@dataclass(frozen=True)
class Storage:
    """A value is ``offset + scale * stored``."""

    dtype: np.dtype[Any]
    scale: float = 1.0
    offset: float = 0.0
    #: The stored numbers that mean a missing cell. The first is written for one.
    codes: tuple[float, ...] = ()
    valid: tuple[float, float] = (-np.inf, np.inf)

    @property
    def whole(self) -> bool:
        return self.dtype.kind in "iu"

    def _limits(self) -> tuple[float, float]:
        info: Any = np.iinfo(self.dtype) if self.whole else np.finfo(self.dtype)
        return max(float(info.min), self.valid[0]), min(float(info.max), self.valid[1])

    def _scaled(self, values: Array) -> Array:
        scaled = (values - self.offset) / self.scale
        return np.rint(scaled) if self.whole else scaled

    def encode(self, values: Array) -> Array:
        """The nearest numbers that will be read back as values, and a code for each NaN."""
        low, high = self._limits()
        # The largest 64-bit integers are not floats, and round up beyond their type.
        high = float(np.nextafter(high, 0)) if self.whole and high > 2**53 else high
        scaled, absent = np.clip(self._scaled(values), low, high), np.isnan(values)
        stored = np.where(absent, 0 if self.whole else np.nan, scaled).astype(self.dtype)
        inward = np.where(scaled > (low + high) / 2, -1, 1)
        while (taken := np.isin(stored, self.codes) & ~absent).any():
            old, step = stored[taken], inward[taken]
            stored[taken] = old + step if self.whole else np.nextafter(old, old.dtype.type(np.inf))
        if self.codes:
            stored[absent] = self.codes[0]
        return stored

    def holds(self, labels: Array) -> bool:
        """Whether these coordinates would be read back as they are."""
        back = self.encode(labels) * self.scale + self.offset
        return np.allclose(back, labels, rtol=1e-12 if self.whole else 1e-6, atol=0)

    def dtype_for(self, predictions: Array, dtype: str) -> str:
        """``dtype``, or ``"float64"`` if a prediction would be cut short. Warns of any loss."""
        if dtype != "source":
            return dtype
        (low, high), scaled = self._limits(), self._scaled(predictions)
        if beyond := np.count_nonzero((scaled < low) | (scaled > high)):
            text = (
                f"The output holds float64, because {beyond:,} of the predictions lie beyond the "
                f"range that the source's {self.dtype} can hold or calls valid."
            )
            dtype = "float64"
        elif self.whole:
            text = (
                f"The predictions were rounded to the source's step of {abs(self.scale):.6g}. To "
                "keep their digits, give dtype='float64'."
            )
        else:
            return dtype
        warn(text)
        return dtype
