"""Choosing a model by BIC, from a shuffled table of plots with a few absent."""

import numpy as np
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

from skspatial_spec import DebiasedWhittleEstimator, OLSDetrender, TableToLattice
from skspatial_spec.datasets import load_wheat
from skspatial_spec.model_selection import WholeField, neg_bic_scorer
from skspatial_spec.models import SAR, SMA, Cepstral, SeparableAR, WhiteNoise

plots = [(row, column, value) for (row, column), value in np.ndenumerate(load_wheat().data)]
table = np.random.default_rng(0).permutation(plots)[:480]

pipeline = Pipeline(
    [
        ("lattice", TableToLattice(coords=(0, 1), value=2)),
        ("trend", OLSDetrender(2)),
        ("fit", DebiasedWhittleEstimator()),
    ]
)
candidates = [
    {"fit__model": [WhiteNoise(), SeparableAR(), SeparableAR() + WhiteNoise()]},
    {"fit__model": [SAR(), SMA()], "fit__model__isotropic": [True, False]},
    {"fit__model": [Cepstral()], "fit__model__order": [1, 2]},
]
search = GridSearchCV(pipeline, candidates, scoring=neg_bic_scorer, cv=WholeField()).fit(table)

results = search.cv_results_
for k in np.argsort(results["rank_test_score"]):
    print(f"BIC {-results['mean_test_score'][k]:6.1f}", results["params"][k])
print(search.best_estimator_[-1].summary())
