"""Small real data sets that ship with the package."""

import csv
from importlib.resources import files

import numpy as np
from sklearn.utils import Bunch

from .._typing import Array

__all__ = ["load_nile_minima", "load_oats", "load_slate_hall", "load_sunspots", "load_wheat"]


def _columns(name: str) -> Array:
    lines = files(__name__).joinpath("data", name).read_text(encoding="utf-8").splitlines()
    return np.loadtxt(lines, delimiter=",", skiprows=1).T.copy()


def _yearly(name: str, credit: str) -> Bunch:
    year, value = _columns(name)
    return Bunch(data=value, year=year.astype(int), DESCR=credit)


def _trial(name: str, credit: str) -> Bunch:
    lines = files(__name__).joinpath("data", name).read_text(encoding="utf-8").splitlines()
    header, *rows = csv.reader(lines)
    table = np.array(sorted(rows, key=lambda row: (int(row[0]), int(row[1]))))
    columns = dict(zip(header, table.T.reshape(len(header), int(table[-1, 0]), -1), strict=True))
    return Bunch(
        data=columns.pop("yield").astype(float),
        exog={key: x.astype(int) if key in ("row", "col") else x for key, x in columns.items()},
        DESCR=f"{credit}, by way of the R package agridat 1.27 (MIT; see NOTICE beside the data).",
    )


def load_oats() -> Bunch:
    """Load Yates's oats, a split plot: 3 varieties on whole plots, and 4 rates of nitrogen.

    Returns
    -------
    Bunch
        ``data``, the yields, of shape (18, 4); ``exog``, a dict of the factors ``gen``, ``nitro``
        and ``block`` and the numbers ``row`` and ``col``; and ``DESCR``, which gives the credit.

    Examples
    --------
    >>> load_oats().exog["gen"].shape
    (18, 4)
    """
    return _trial("yates_oats.csv", "Yields of oats in six blocks. From Yates (1935)")


def load_slate_hall() -> Bunch:
    """Load the Slate Hall trial of 25 varieties in 6 replicates.

    Returns
    -------
    Bunch
        ``data``, the yields, of shape (15, 10); ``exog``, a dict of the factors ``gen`` and ``rep``
        and the numbers ``row`` and ``col``; and ``DESCR``, which gives the credit.

    Examples
    --------
    >>> load_slate_hall().data.shape
    (15, 10)
    """
    return _trial(
        "gilmour_slatehall.csv",
        "Yields of a variety trial at Slate Hall Farm. From Gilmour, Cullis and Verbyla (1997)",
    )


def load_wheat() -> Bunch:
    """Load the grain yields of Mercer and Hall's wheat uniformity trial.

    Returns
    -------
    Bunch
        ``data``, of shape (20, 25), and ``DESCR``, which gives the credit.

    Examples
    --------
    >>> load_wheat().data.shape
    (20, 25)
    """
    return Bunch(
        data=_columns("mercer_hall_grain.csv")[2].reshape(20, 25),
        DESCR="Wheat grain in pounds on 500 plots at Rothamsted, 1910. Axis 0 runs from north to "
        "south. From Mercer and Hall (1911), J. Agric. Sci. 4, 107-132, by way of the R package "
        "spData 2.2.1 (CC0).",
    )


def load_nile_minima() -> Bunch:
    """Load the yearly lowest levels of the Nile, 622 to 1284: a series with long memory.

    Returns
    -------
    Bunch
        ``data`` and ``year``, of shape (663,), and ``DESCR``, which gives the credit.

    Examples
    --------
    >>> load_nile_minima().data.shape
    (663,)
    """
    return _yearly(
        "nile_minima.csv",
        "The lowest level of the Nile in each year at the Roda gauge. From Toussoun (1925) "
        "and Beran (1994), by way of the R package waveslim 1.8.4 (BSD-3-Clause).",
    )


def load_sunspots() -> Bunch:
    """Load the yearly sunspot numbers, 1700 to 2008: a series with a persistent cycle.

    Returns
    -------
    Bunch
        ``data`` and ``year``, of shape (309,), and ``DESCR``, which gives the credit.

    Examples
    --------
    >>> load_sunspots().year[[0, -1]].tolist()
    [1700, 2008]
    """
    return _yearly(
        "sunspots_yearly.csv",
        "Yearly sunspot numbers. From the US National Geophysical Data Center, by way of "
        "statsmodels 0.15.0 (public domain).",
    )
