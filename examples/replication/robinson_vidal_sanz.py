"""Tables 2 to 7 of Robinson and Vidal Sanz (2003)."""

import itertools

import numpy as np
from common import count, marked, numbers, seed_of, table

from skspatial_spec import ModifiedWhittleEstimator
from skspatial_spec._field.field import as_field
from skspatial_spec.models import SMA, LatticeARMA

# Axes, rho, side, g; then bias and deviation of the start, of (2.1) and of (2.2). The start's bias
# in Table 5 for g = 2 is printed as -.0015, though it cannot depend on g.
PUBLISHED = numbers("""
2 .05  11 2  -.0081 .0275  -.0065 .0291  -.0064 .0290
2 .05  11 5  -.0081 .0275  -.0046 .0280  -.0046 .0279
2 .05  19 4  -.0046 .0147  -.0032 .0145  -.0032 .0145
2 .05  19 9  -.0046 .0147  -.0028 .0145  -.0027 .0145
2 .10  11 2  -.0184 .0265  -.0083 .0331  -.0087 .0324
2 .10  11 5  -.0184 .0277  -.0088 .0277  -.0089 .0276
2 .10  19 4  -.0097 .0148  -.0064 .0144  -.0064 .0144
2 .10  19 9  -.0047 .0148  -.0058 .0145  -.0058 .0145
3 .015  5 1  -.0053 .0125  -.0038 .0168  -.0040 .0165
3 .015  5 2  -.0053 .0125   .0023 .0197  -.0020 .0197
3 .015  7 1  -.0044 .0091  -.0015 .0113  -.0015 .0110
3 .015  7 3  -.0044 .0091   .0000 .0113  -.0002 .0110
3 .03   5 1  -.0115 .0121  -.0038 .0224  -.0048 .0202
3 .03   5 2  -.0115 .0121   .0051 .0314   .0017 .0214
3 .03   7 1  -.0089 .0091  -.0001 .0151   .0006 .0179
3 .03   7 3  -.0089 .0091   .0006 .0132  -.0000 .0123
4 .015  5 1  -.0067 .0094   .0022 .0104   .0024 .0108
4 .015  5 2  -.0067 .0094   .0044 .0129   .0042 .0123
4 .015  7 1  -.0050 .0050   .0005 .0066   .0005 .0066
4 .015  7 3  -.0050 .0050   .0006 .0060   .0006 .0060
4 .03   5 1  -.0150 .0090  -.0024 .0125  -.0031 .0128
4 .03   5 2  -.0150 .0090   .0020 .0155   .0028 .0167
4 .03   7 1  -.0123 .0048   .0010 .0072   .0011 .0075
4 .03   7 3  -.0123 .0048   .0004 .0072   .0005 .0071
""")
NEIGHBOURS = [(*lag, 1) for lag in itertools.product((-1, 0, 1), repeat=3) if any(lag)]


def _estimates(estimator, fields, one_axis):
    """The start and the end for all fields at once, which the public class does one by one."""
    fitter = estimator._fitter_for(as_field(fields[0]))
    if one_axis:
        # Each lag's sum of products is divided by (n1 - |j1|) n2 ..., not by its number of pairs.
        g, (first, *others) = estimator.truncation, fitter.shape
        pairs = (first - np.abs(np.arange(-g, g + 1))) * np.prod(others)
        fitter.periodogram._pairs = pairs.reshape(-1, *[1] * len(others))
    fields = fitter.periodogram.centre(fields)
    estimate = fitter.estimate(fields, fitter.periodogram(fields))
    return estimate.start[:, 0], estimate.theta[:, 0]


def _cell(errors, bias, deviation):
    # Theirs rest on 100 replications, which leaves these standard errors.
    spread = max(deviation, errors.std())
    differs = abs(errors.mean() - bias) > 2.58 * spread * np.sqrt(1 / 100 + 1 / len(errors))
    differs |= abs(errors.std() - deviation) > 2.58 * spread * np.sqrt(1 / 200 + 0.5 / len(errors))
    return marked(
        f"{1e4 * errors.mean():.0f} / {1e4 * errors.std():.0f} ({1e4 * bias:.0f} / "
        f"{1e4 * deviation:.0f})",
        differs,
    )


def _table(title, one_axis, designs):
    rows = []
    for position, (ndim, rho, side, g, *published) in enumerate(designs):
        ndim, side, g = int(ndim), int(side), int(g)
        model = SMA(neighbours="queen") if ndim < 4 else LatticeARMA(ma_lags=[NEIGHBOURS])
        fields = model.simulate(
            (side,) * ndim, [rho], n_samples=count(1000), random_state=seed_of(ndim, rho, side)
        )
        bound = 1 / (3 ** min(ndim, 3) - 1)
        points = bound / (2 * np.sqrt(side)) * np.arange(-10, 11)
        cells = []
        for recursion in (1, 2):
            estimator = ModifiedWhittleEstimator(
                model, truncation=g, recursion=recursion, start=points[np.abs(points) < bound]
            )
            start, end = _estimates(estimator, fields, one_axis)
            cells.append(_cell(end - rho, *published[2 * recursion : 2 * recursion + 2]))
        rows.append(
            [
                2 + position // 4,
                f"{side}^{ndim}",
                rho,
                g,
                _cell(start - rho, *published[:2]),
                *cells,
            ]
        )
    return table(title, ["Table", "grid", "rho", "g", "start", "(2.1)", "(2.2)"], rows)


def tables():
    return _table("Bias / deviation, in units of 0.0001", False, PUBLISHED)


def one_axis():
    return _table("The same with the edge correction on one axis only", True, PUBLISHED[:16])


TABLES = [tables, one_axis]
