"""Maps whose gaps are mostly the outside of an outline, such as a coast or a border."""

import numpy as np
from scipy import ndimage

from .._checks import warn_unreliable
from .lattice import Lattice
from .neighbourhoods import OVERVIEW

#: Up to this many cells the map itself is examined, and beyond that its overview.
_EXAMINED = 2**22
#: The outside holds at least these shares of the gaps, and of the map.
_OF_GAPS, _OF_MAP = 0.5, 0.1
#: Its boundary is at most this many times as long as the map's. That of many clouds is longer.
_LONGEST = 1.5
#: Parts of a gap that are narrower than this are not followed, so scattered cells join nothing.
_NARROWEST = np.ones((3, 3), bool)


def outside_share(lattice: Lattice) -> float:
    """The share of a map's gaps that lie outside an outline, or zero if it shows none."""
    count = lattice.size - lattice.survey.n_observed
    if lattice.ndim != 2 or count < _OF_MAP * lattice.size:
        return 0.0
    small = lattice.size <= _EXAMINED
    values = lattice.read(lattice.whole) if small else lattice.survey.coarse[0].cells[0, ..., 2]
    # An outline that touches the frame cuts its outside in parts, which a border joins again.
    gaps = np.pad(np.isnan(values), 3, constant_values=True)
    regions = ndimage.label(ndimage.binary_opening(gaps, _NARROWEST))[0]
    outside = (regions == regions[0, 0])[3:-3, 3:-3]
    size = np.count_nonzero(outside) * (1 if small else 4**OVERVIEW)
    length = sum(np.count_nonzero(np.diff(outside, axis=axis)) for axis in (0, 1))
    large = size > max(_OF_GAPS * count, _OF_MAP * lattice.size)
    return min(size / count, 1.0) if large and length < _LONGEST * 2 * sum(outside.shape) else 0.0


def _describe(share: float) -> str:
    return f"About {share:.0%} of the gaps form one region at the edge of the map"


def warn_of_outline(share: float) -> None:
    warn_unreliable(
        f"{_describe(share)}, and were filled too. If that lies outside a coast or a border, leave "
        "it empty with mask=..., or fill only near the data with max_distance=5, for example."
    )


def outline_refused(share: float) -> str:
    return (
        f"{_describe(share)}. If that lies outside a coast or a border, gap_share=True must not "
        "count it, so mark it with mask=... first. If it is a gap like any other, give "
        "fill_all=True."
    )
