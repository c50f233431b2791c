import ast
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.compose import make_column_transformer
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.model_selection import GridSearchCV, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from skspatial_spec import LatticeRegressor, ReliabilityWarning
from skspatial_spec.model_selection import BlockSplit
from skspatial_spec.models import ARIMA, Exponential, Matern, WhiteNoise

FIXED = Matern(1.5, nugget=True, fixed={"range": 4.0, "nugget": 0.1})
COORDS = ["north", "east"]


@pytest.fixture
def plots(rng):
    rows, columns = np.indices((12, 14)).reshape(2, -1)
    table = pd.DataFrame({"north": 100 + 2.5 * rows, "east": 7 + columns})
    table["dose"], table["gen"] = rng.normal(size=168), rng.choice(list("ABC"), 168)
    y = FIXED.simulate((12, 14), random_state=0).ravel() + 2 * table.dose + 3 * (table.gen == "B")
    order = rng.permutation(168)
    return table.iloc[order], y.iloc[order]


def gaussian_process(regressor, X, y, new):
    """The same model for scikit-learn. A wide prior stands for the regression's flat one."""

    def features(table):
        terms = [np.ones(len(table)), table.dose, table.gen == "B", table.gen == "C"]
        return np.column_stack([table.north / 2.5, table.east]), np.column_stack(terms)

    scale = regressor.estimator_.sigma2_
    kernel = 0.9 * scale * kernels.Matern(4.0, nu=1.5)
    (at, terms), (new_at, new_terms) = features(X), features(new)
    among = kernel(at) + 0.1 * scale * np.eye(len(X)) + 1e6 * terms @ terms.T
    across = kernel(at, new_at) + 1e6 * terms @ new_terms.T
    weights = np.linalg.solve(among, across)
    own = scale + 1e6 * (new_terms**2).sum(axis=1)
    return y.to_numpy() @ weights, np.sqrt(own - (weights * across).sum(axis=0))


def test_it_is_scikit_learns_gaussian_process_on_and_beyond_the_fitted_cells(rng):
    X = np.argwhere(rng.random((12, 13)) < 0.8)
    y = 5 + FIXED.simulate((12, 13), random_state=0)[tuple(X.T)]
    new = np.argwhere(np.ones((16, 15))) - 2
    regressor = LatticeRegressor(FIXED).fit(X, y)
    scale = regressor.estimator_.sigma2_
    kernel = 0.9 * scale * kernels.Matern(4.0, nu=1.5) + kernels.WhiteKernel(0.1 * scale) + 1e6
    expected = GaussianProcessRegressor(kernel, optimizer=None).fit(X, y).predict(new, True)
    assert np.allclose(regressor.predict(new, return_std=True), expected, atol=1e-5)


def test_covariates_and_factors_join_the_mean(plots):
    X, y = plots
    regressor = LatticeRegressor(FIXED, COORDS).fit(X[:120], y[:120])
    regressor = pickle.loads(pickle.dumps(regressor))
    expected = gaussian_process(regressor, X[:120], y[:120], X)
    assert np.allclose(regressor.predict(X, return_std=True), expected, atol=1e-4)
    # Other covariates at the fitted cells, and several at one cell.
    new = pd.concat([X.assign(dose=3.0), X.assign(gen="C")])
    mean, std = regressor.predict(new, return_std=True)
    expected = gaussian_process(regressor, X[:120], y[:120], new)
    assert mean == pytest.approx(expected[0], abs=1e-4)
    assert std == pytest.approx(expected[1], rel=0.08)


def test_an_unseen_level_is_the_average_one_or_refused(plots):
    X, y = plots
    regressor = LatticeRegressor(FIXED, COORDS).fit(X[:120], y[:120])
    each = np.array([regressor.predict(X[120:].assign(gen=gen), True) for gen in "ABC"])
    with pytest.warns(ReliabilityWarning, match="levels of 'gen': Z"):
        mean, std = regressor.predict(X[120:].assign(gen="Z"), True)
    assert mean == pytest.approx(each[:, 0].mean(axis=0))
    assert np.all(std > each[:, 1].max(axis=0) + 0.5)
    with pytest.raises(ValueError, match="levels of 'gen': Z"):
        regressor.set_params(unseen="raise").predict(X.assign(gen="Z"))


def test_coordinates_off_the_grid_are_refused_or_moved(plots):
    X, y = plots
    regressor = LatticeRegressor(FIXED, COORDS).fit(X, y)
    for shift in (0.4, 1.25):
        with pytest.raises(ValueError, match="'north' lie off the grid"):
            regressor.predict(X.assign(north=X.north + shift))
    with pytest.raises(ValueError, match="far out in 'east'"):
        regressor.predict(X.assign(east=10**7))
    nearest = LatticeRegressor(FIXED, COORDS, off_grid="nearest").fit(X, y)
    assert nearest.predict(X.assign(north=X.north + 0.4)) == pytest.approx(regressor.predict(X))
    twice = pd.concat([X, X]), pd.concat([y - 1, y + 1])
    assert nearest.fit(*twice).predict(X) == pytest.approx(regressor.predict(X))
    with pytest.raises(ValueError, match=r"repeated coordinates.*off_grid"):
        regressor.fit(*twice)


def test_dates_are_coordinates(rng):
    X = pd.DataFrame({"month": pd.date_range("2000-01-01", periods=60, freq="MS")})
    y = rng.normal(size=60)
    by_date = LatticeRegressor(FIXED, "month").fit(X[5:50], y[5:50]).predict(X)
    steps = np.arange(60)[:, None]
    assert by_date == pytest.approx(
        LatticeRegressor(FIXED, 0).fit(steps[5:50], y[5:50]).predict(steps)
    )


def test_a_search_by_blocks_through_a_column_transformer(plots):
    X, y = plots
    columns = make_column_transformer(
        (StandardScaler(), [*COORDS, "dose"]),
        (OneHotEncoder(drop="first"), ["gen"]),
        sparse_threshold=1,
    )
    pipeline = make_pipeline(columns, LatticeRegressor(coords=[0, 1]))
    cv = BlockSplit(COORDS, 3, size=3)
    grid = {"latticeregressor__model": [WhiteNoise(), FIXED]}
    search = GridSearchCV(pipeline, grid, cv=cv, scoring="neg_mean_squared_error").fit(X, y)
    assert search.best_params_ == {"latticeregressor__model": FIXED}
    direct = cross_val_predict(LatticeRegressor(FIXED, COORDS), X, y, cv=cv)
    assert cross_val_predict(search.best_estimator_, X, y, cv=cv) == pytest.approx(direct)


def test_the_fitted_model_can_be_tested(plots):
    wrong, right = (LatticeRegressor(model, COORDS).fit(*plots) for model in (WhiteNoise(), FIXED))
    assert wrong.test().pvalue_ < 0.01 < right.test().pvalue_
    assert "gen[B]" in right.summary()


@pytest.mark.parametrize(
    "change, message",
    [
        (lambda X: X.drop(columns="east"), "coords must be distinct columns"),
        (lambda X: X.assign(dose=np.nan), "'dose' is NaN"),
        (lambda X: X.assign(east=np.sqrt(np.arange(168))), "irregular"),
    ],
)
def test_bad_tables_are_named(plots, change, message):
    with pytest.raises(ValueError, match=message):
        LatticeRegressor(FIXED, COORDS).fit(change(plots[0]), plots[1])


@given(st.integers(6, 15), st.integers(6, 15), st.integers(2, 4), st.integers(1, 3))
def test_blocks_test_each_row_once_and_keep_their_distance(rows, columns, splits, size):
    X = np.argwhere(np.ones((rows, columns)))
    folds = np.full(len(X), -1)
    for k, (train, test) in enumerate(BlockSplit(n_splits=splits, size=size).split(0.1 * X)):
        assert sorted([*train, *test]) == list(range(len(X))) and np.all(folds[test] == -1)
        folds[test] = k
    assert pd.Series(folds).groupby(list((X // size).T)).nunique().max() == 1 and folds.min() == 0
    train, test = next(BlockSplit(n_splits=4, size=3, gap=1).split(X))
    assert np.abs(X[train, None] - X[test]).max(axis=2).min() == 2


@pytest.mark.filterwarnings("ignore")
def test_estimator_checks():
    # The checks' random columns lie on no grid, so they are moved onto one.
    model = Exponential(nugget=True, fixed={"range": 3.0, "nugget": 0.5})
    results = check_estimator(LatticeRegressor(model, off_grid="nearest"), on_fail=None)
    assert [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"] == []
    assert sum(r["status"] == "passed" for r in results) > 40


def test_a_random_factor_shrinks_its_levels_and_takes_new_ones(plots):
    X, y = plots
    regressor = LatticeRegressor(FIXED, COORDS, random=["gen"]).fit(X[:120], y[:120])
    known, new = (regressor.predict(X[120:].assign(gen=gen), True) for gen in "BZ")
    effects = regressor.estimator_.random_effects("gen").effects
    assert known[0] - new[0] == pytest.approx(effects[1]) and np.all(new[1] > known[1] + 0.5)


@pytest.mark.parametrize("coords", [COORDS, (0, 1)])
def test_named_columns_may_come_in_any_order(plots, coords):
    X, y = plots
    regressor = LatticeRegressor(FIXED, coords).fit(X[:140], y[:140])
    expected = regressor.predict(X[140:], True)
    assert np.array_equal(regressor.predict(X[140:].iloc[:, ::-1], True), expected)
    assert regressor.score(X.iloc[:, ::-1], y) == regressor.score(X, y)


@pytest.mark.parametrize("random", [None, ["gen"]])
@pytest.mark.parametrize("kinds", [(int, float), (float, int)])
def test_a_level_is_the_same_as_a_whole_number_and_as_a_float(plots, random, kinds):
    X, y = plots
    fitted, new = (X.assign(gen=pd.Categorical(X.gen.map(ord).astype(kind))) for kind in kinds)
    regressor = LatticeRegressor(FIXED, COORDS, random=random).fit(fitted[:140], y[:140])
    assert np.array_equal(regressor.predict(new[140:]), regressor.predict(fitted[140:]))


@pytest.mark.parametrize("model", [ARIMA(0, 1, 0), ARIMA(0, 2, 0), ARIMA(0, 0, 0, (0, 1, 0, 4))])
def test_the_steps_of_a_random_walk_are_no_nugget(model, rng):
    X, y = np.arange(60)[:, None], 100 + rng.normal(size=60).cumsum()
    mean, std = LatticeRegressor(model, 0).fit(X, y).predict(X, return_std=True)
    assert mean == pytest.approx(y) and not std.any()


def test_the_advice_on_coordinates_that_lost_their_names_works(plots):
    def fitted(coords=COORDS, output="pandas", **options):
        scaling = (StandardScaler(), ["dose"])
        columns = make_column_transformer(scaling, remainder="passthrough", **options)
        steps = make_pipeline(columns, LatticeRegressor(FIXED, coords))
        return steps.set_output(transform=output).fit(*plots).predict(plots[0])

    expected = LatticeRegressor(FIXED, COORDS).fit(*plots).predict(plots[0])
    with pytest.raises(ValueError, match=r"transform='pandas'.*verbose_feature_names_out=False"):
        fitted(output="default")
    with pytest.raises(ValueError, match=r"'north' to 'remainder__north'.*_out=False") as refusal:
        fitted()
    advised = ast.literal_eval(str(refusal.value).rpartition("coords=")[2].rstrip("."))
    assert fitted(advised) == pytest.approx(expected)
    assert fitted(verbose_feature_names_out=False) == pytest.approx(expected)
