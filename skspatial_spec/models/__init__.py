"""Families of spectral densities, for series, fields and cubes."""

from ._base import Product, SpectralModel, Sum
from ._covariance import Exponential, Matern
from ._custom import CustomModel
from ._effects import AxisEffects
from ._fractional_field import FractionalField
from ._lattice import CAR, SAR, SMA, Cepstral, LatticeARMA, WhiteNoise
from ._separable_ar import SeparableAR
from ._series import ARFIMA, ARIMA, ARMA, GARMA, FractionalBloomfield, FractionalGaussianNoise
from ._space_time import Separable

__all__ = [
    "ARFIMA",
    "ARIMA",
    "ARMA",
    "CAR",
    "GARMA",
    "SAR",
    "SMA",
    "AxisEffects",
    "Cepstral",
    "CustomModel",
    "Exponential",
    "FractionalBloomfield",
    "FractionalField",
    "FractionalGaussianNoise",
    "LatticeARMA",
    "Matern",
    "Product",
    "Separable",
    "SeparableAR",
    "SpectralModel",
    "Sum",
    "WhiteNoise",
]
