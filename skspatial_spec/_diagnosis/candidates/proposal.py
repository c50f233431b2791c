"""What the search is asked to try."""

import numpy as np

from ...models import SpectralModel
from ..ranking import Candidate

#: A lag is proposed beyond this z-score. No allowance is made for their number, as BIC decides.
_NOTABLE = 2


#: The feature to be tried, the name of the model that has it, and that model.
Proposal = tuple[str, str, SpectralModel]


def missing_lags(candidate: Candidate) -> list[tuple[int, ...]]:
    """The few lags at which the candidate leaves most correlation."""
    if (test := candidate.portmanteau) is None:
        return []
    worst = np.argsort(-np.abs(test._leads), kind="stable")[: 2 + test.lags_.shape[1]]
    return sorted(tuple(test.lags_[k].tolist()) for k in worst if abs(test._leads[k]) > _NOTABLE)
