"""Fixed and random terms that have no degrees of freedom."""

import numpy as np

from .design import Design


def check_terms(design: Design, independent_errors: bool = False) -> None:
    """Refuse an interaction or a random term that the data cannot inform."""
    seen = np.ones(design.shape, bool) if design.observed is None else design.observed
    for term in design.fixed:
        own = len(design.terms) + np.array(term.rows, int)
        if len(term.factors + term.slopes) > 1 and not np.isin(own, design.kept).any():
            raise ValueError(
                f"The term {term.name!r} has no degrees of freedom left: the terms before it "
                "explain all of it. Leave it out."
            )
    for k, random in enumerate(design.random):
        name, marks = f"The random term {random.name!r}", random.incidence(seen)
        if random.n_seen < 2:
            raise ValueError(
                f"{name} has only one level, {random.levels[0]}, so its variance cannot be "
                "estimated. Leave it out."
            )
        if design.explains(random.codes):
            raise ValueError(
                f"{name} has no degrees of freedom left: the fixed terms explain all of it. A term "
                "may be fixed or random, but not both."
            )
        if random.n_seen == seen.sum() and independent_errors:
            raise ValueError(
                f"{name} has a level for every cell, which leaves no degrees of freedom to tell it "
                "from the independent errors. Leave it out."
            )
        for other in design.random[:k]:
            if (other.incidence(seen) @ marks.T).nnz == random.n_seen == other.n_seen:
                raise ValueError(
                    f"{name} has no degrees of freedom left: it groups the cells just as "
                    f"{other.name!r} does. Leave out one of them."
                )
