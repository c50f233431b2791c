"""The plain and the debiased Whittle estimator."""

from dataclasses import KW_ONLY

from .._families.family import Family
from .._field.field import Field
from .._lattice.periodograms import Periodogram
from .._lattice.tapers import Taper
from .._spectral.fitter import Fitter
from .._typing import Array, parameters
from ..models import SpectralModel
from .base import BaseWhittleEstimator


@parameters
class _TaperedEstimator(BaseWhittleEstimator):
    _debiased = False

    model: SpectralModel | None = None
    taper: Taper = None
    _: KW_ONLY
    covariance: str = "auto"
    residuals: str = "auto"
    max_iter: int = 200

    def _make_fitter(self, family: Family, field: Field, kept: Array | None) -> Fitter:
        periodogram = Periodogram(field.shape, field.observed, self.taper)
        return Fitter(family, periodogram, self._debiased, self.max_iter, kept)


class WhittleEstimator(_TaperedEstimator):
    """Whittle's estimator: the periodogram against the spectral density.

    It is the usual choice for a complete series. On a field its bias is as large as its standard
    error unless the data are tapered; :class:`DebiasedWhittleEstimator` avoids both.
    The fitted attributes are those of :class:`BaseWhittleEstimator`.

    Parameters
    ----------
    model : SpectralModel or kernel, optional
        White noise by default.
    taper : "hann", "tukey", ("tukey", fraction), float or callable, optional
        ``"hann"`` is the cosine bell. Tukey's taper covers the given fraction of each axis, by
        default a half. A callable maps positions in (0, 1) to weights.
    covariance : {"auto", "sandwich", "asymptotic", "robust"}, default="auto"
        ``"sandwich"`` allows for the leakage, taper and gaps of the lattice in hand.
        ``"asymptotic"`` is the large-sample formula. ``"auto"`` takes that for Whittle's
        estimator on a series, and the sandwich otherwise. ``"robust"`` also allows for uneven
        variance.
    residuals : {"auto", "circular", "padded"}, default="auto"
        Whether whitening wraps the field round, or sets cells beyond its edge to the mean.
        ``"auto"`` wraps a field, and gives the one-step errors of a series.
    max_iter : int, default=200
        The largest number of iterations of the optimiser.

    Examples
    --------
    >>> from skspatial_spec.datasets import load_sunspots
    >>> from skspatial_spec.models import ARMA
    >>> WhittleEstimator(ARMA(2, 0)).fit(load_sunspots().data).coef_.round(1).tolist()
    [1.4, -0.7]
    """

    _title = "Whittle estimate"


class DebiasedWhittleEstimator(_TaperedEstimator):
    """The periodogram against its exact expectation. It takes missing cells.

    The method is that of Guillaumin, Sykulski, Olhede and Simons (2022). The fitted attributes are
    those of
    :class:`BaseWhittleEstimator`. A taper helps only with very smooth fields.

    Parameters
    ----------
    model : SpectralModel or kernel, optional
        White noise by default.
    taper : "hann", "tukey", ("tukey", fraction), float or callable, optional
        ``"hann"`` is the cosine bell. Tukey's taper covers the given fraction of each axis, by
        default a half. A callable maps positions in (0, 1) to weights.
    covariance : {"auto", "sandwich", "asymptotic", "robust"}, default="auto"
        ``"sandwich"`` allows for the leakage, taper and gaps of the lattice in hand.
        ``"asymptotic"`` is the large-sample formula. ``"auto"`` takes that for Whittle's
        estimator on a series, and the sandwich otherwise. ``"robust"`` also allows for uneven
        variance.
    residuals : {"auto", "circular", "padded"}, default="auto"
        Whether whitening wraps the field round, or sets cells beyond its edge to the mean.
        ``"auto"`` wraps a field, and gives the one-step errors of a series.
    max_iter : int, default=200
        The largest number of iterations of the optimiser.

    References
    ----------
    Guillaumin, A. P., Sykulski, A. M., Olhede, S. C. and Simons, F. J. (2022). The debiased spatial
    Whittle likelihood.

    Examples
    --------
    >>> from skspatial_spec.datasets import load_wheat
    >>> from skspatial_spec.models import SAR
    >>> DebiasedWhittleEstimator(SAR()).fit(load_wheat().data).coef_.round(2).tolist()
    [0.17]
    """

    _title = "Debiased Whittle estimate"
    _debiased = _takes_gaps = True
