"""Designed experiments: false differences, power, BLUPs, and the tests of a mixed model."""

from functools import partial

import numpy as np
from common import repeat, table, within
from scipy import stats

from skspatial_spec import (
    LatticeSpecTest,
    LikelihoodEstimator,
    MarginalTest,
    PortmanteauTest,
    StationarityTest,
    diagnose,
)
from skspatial_spec.models import SeparableAR, WhiteNoise


def shuffled(rng, groups, levels):
    """Each row is one group's own order of the levels."""
    return rng.permuted(np.tile(np.arange(levels), (groups, 1)), axis=1)


def noise(rng, *parts):
    """The sum of independent effects, given a variance and each plot's level."""
    return sum(rng.normal(0, variance**0.5, at.max() + 1)[at] for variance, at in parts)


def correlated(rng, shape, coef):
    """AR1 x AR1 errors of variance one."""
    scale = np.prod(1 - np.square(coef))
    return SeparableAR().simulate(shape, coef, sigma2=scale, random_state=rng)


def text(**columns):
    return {name: values.astype(str) for name, values in columns.items()}


def split_plot(rng):
    """The plan and the variances of Yates's oats."""
    row, col = np.indices((18, 4))
    block, place = row // 6 * 2 + col // 2, row % 6 // 2
    whole = 3 * block + place
    gen, nitro = (
        shuffled(rng, 6, 3)[block, place],
        shuffled(rng, 18, 4)[whole, row % 2 * 2 + col % 2],
    )
    X = noise(rng, (214, block), (106, whole), (177, 4 * row + col))
    return X, text(gen=gen, nitro=nitro, block=block)


def strip_plot(rng):
    """Six varieties across three rates of nitrogen, in four blocks."""
    row, col = np.indices((12, 6))
    block = row // 6 * 2 + col // 3
    gen, nitro = shuffled(rng, 4, 6)[block, row % 6], shuffled(rng, 4, 3)[block, col % 3]
    X = noise(rng, (1, block), (1, 6 * block + gen), (1, 3 * block + nitro), (1, 6 * row + col))
    return X, text(gen=gen, nitro=nitro, block=block)


def alpha(rng, spatial=False):
    """The plan and the estimates of Burgueno's trial: 16 varieties in blocks of 4, thrice."""
    plot = np.arange(48).reshape(6, 8)
    square, orders = rng.permutation(16).reshape(4, 4), shuffled(rng, 12, 4)
    blocks = np.vstack([square, square.T, [np.diag(np.roll(square, k, 1)) for k in range(4)]])
    gen = np.take_along_axis(blocks, orders, 1).reshape(6, 8)
    X = noise(rng, (2.0, plot // 16), (0.87, plot // 4), (1.33, plot))
    X = 2.04 * correlated(rng, (6, 8), [0.22, 0.76]) if spatial else X
    return X, text(gen=gen, rep=plot // 16, block=plot // 4)


def augmented(rng):
    """54 new lines once each, and three checks in each of six rows."""
    gen = np.hstack([np.arange(54).reshape(6, 9), np.tile([-1, -2, -3], (6, 1))])
    return correlated(rng, (6, 12), [0.4, 0.6]), text(gen=rng.permuted(gen, axis=1))


SPLIT = {"terms": ["gen*nitro"], "random": ["block/gen"]}
STRIP = {"terms": ["gen*nitro"], "random": ["block/gen", "block:nitro"]}
BLOCKS = {"terms": ["gen"], "random": ["rep/block"]}
BOTH, GEN = {"terms": ["gen", "nitro"]}, {"terms": ["gen"]}
#: The plan, what the report is told, the true model and its terms, and a real difference.
DESIGNS = {
    "split plot, declared": (split_plot, SPLIT, WhiteNoise(), SPLIT, 20),
    "split plot, undeclared": (split_plot, BOTH, WhiteNoise(), SPLIT, 20),
    "strip plot, declared": (strip_plot, STRIP, WhiteNoise(), STRIP, 2.2),
    "strip plot, undeclared": (strip_plot, BOTH, WhiteNoise(), STRIP, 2.2),
    "alpha, blocks declared": (alpha, BLOCKS, WhiteNoise(), BLOCKS, 2.8),
    "alpha, AR1 x AR1, varieties alone": (
        lambda rng: alpha(rng, True),
        GEN,
        SeparableAR(),
        GEN,
        2.8,
    ),
    "augmented, AR1 x AR1": (augmented, GEN, SeparableAR(), GEN, 3),
}


def called(found, shift):
    """The share of pairs called different, had one of each been better by so much.

    A fixed effect moves only its own mean, so one fit serves for any shift.
    """
    pairs = ~np.eye(len(found["means"]), dtype=bool)
    gaps = np.subtract.outer(found["means"], found["means"])[pairs] + shift
    sed, df = (np.array(found[key])[pairs] for key in ("sed", "df"))
    return np.mean(2 * stats.t.sf(np.abs(gaps) / sed, df) <= 0.05)


def comparisons():
    rows = []
    for label, (plan, told, model, terms, shift) in DESIGNS.items():

        def once(rng, plan=plan, told=told, model=model, terms=terms, shift=shift):
            X, exog = plan(rng)
            tables = diagnose(X, exog=exog, **told).to_dict()["adjusted_means"]
            tables = {found["factor"]: found for found in tables if found["pvalues"]}
            true = LikelihoodEstimator(model, **terms).fit(X, exog=exog).adjusted_means("gen")
            gen, nitro = tables.get("gen"), tables.get("nitro")
            ours = [called(gen, 0), called(gen, shift)] if gen else [np.nan] * 2
            return [
                *ours,
                called(nitro, 0) if nitro else np.nan,
                called(true, 0),
                called(true, shift),
            ]

        found = repeat(label, once, 300)
        withheld, found = np.isnan(found[:, 0]).mean(), np.ma.masked_invalid(found)
        size, power, second, true_size, true_power = found.mean(axis=0)
        error = 100 * found[:, 0].std() / found[:, 0].count() ** 0.5
        rates = [f"{100 * x:.1f}" for x in (withheld, true_size, power, true_power)]
        other = "" if second is np.ma.masked else within(second, 2, 8)
        rows.append([label, f"{within(size, 2, 8)} ({error:.1f})", other, *rates])
        print(rows[-1], flush=True)
    header = ["design", "varieties", "nitrogen", "withheld", "true model", "power", "its power"]
    return table(
        "Pairs called different at the 5% level, in percent; 300 reports each", header, rows
    )


def partly_replicated(rng):
    """102 lines on 136 plots. Lines and errors have variance one."""
    gen = rng.permutation(np.arange(136) % 102).reshape(17, 8)
    values = rng.normal(size=102)
    return values[gen] + correlated(rng, (17, 8), [0.5, 0.5]), text(gen=gen), values


def blocks_in_rows(rng):
    """Four levels of water on whole plots of five varieties, with a block in each of three rows."""
    row, col = np.indices((3, 20))
    whole = 4 * row + col // 5
    water, gen = shuffled(rng, 3, 4)[row, col // 5], shuffled(rng, 12, 5)[whole, col % 5]
    X = noise(rng, (1, row), (1, whole), (1, 20 * row + col))
    return X, text(water=water, gen=gen, block=row)


def strip_split(rng):
    """The plan of Gomez's rice: six varieties across three rates, in three blocks, split in two."""
    row, col = np.indices((12, 9))
    block, meeting = col // 3, row // 2 * 9 + col
    gen, nitro = shuffled(rng, 3, 6)[block, row // 2], shuffled(rng, 3, 3)[block, col % 3]
    strata = block, 6 * block + gen, 3 * block + nitro, meeting, 9 * row + col
    plant = shuffled(rng, 54, 2)[meeting, row % 2]
    return noise(rng, *((1, at) for at in strata)), text(gen=gen, nitro=nitro, plant=plant)


def latin_square(rng, variance):
    row, col = np.indices((6, 6))
    gen = rng.permutation(6)[(rng.permutation(6)[row] + rng.permutation(6)[col]) % 6]
    return noise(rng, (variance, row), (variance, col), (1, 6 * row + col)), text(gen=gen)


def with_nugget(rng):
    """120 lines on 180 plots. AR1 x AR1 errors have variance one, and the nugget a half."""
    gen = rng.permutation(np.arange(180) % 120).reshape(18, 10)
    X = correlated(rng, (18, 10), [0.6, 0.6]) + rng.normal(0, 0.5**0.5, (18, 10))
    return X, text(gen=gen)


WATER = {"terms": ["water*gen"]}
NULLS = {
    "split plot in rows, declared": (blocks_in_rows, WATER | {"random": ["block/water"]}),
    "split plot in rows, undeclared": (blocks_in_rows, WATER),
    "strip-split plot, undeclared": (strip_split, {"terms": ["gen*nitro*plant"]}),
    "Latin square": (partial(latin_square, variance=0), GEN),
    "Latin square, row and column effects": (partial(latin_square, variance=1), GEN),
    "partly replicated, AR1 x AR1 and a nugget": (with_nugget, GEN),
}


def null_pvalues(label, rng):
    """Each term's p-value from a whole report. There are none if the design was not read."""
    plan, told = NULLS[label]
    X, exog = plan(rng)
    found = diagnose(X, exog=exog, n_bootstrap=39, **told).to_dict()["anova"]
    return [np.nan if row["pvalue"] is None else row["pvalue"] for row in found]


def _f_table(title, seeds, replications):
    """``seeds`` gives, for each design, the label from which its data follow."""
    rows = []
    for label, seed in seeds.items():
        terms = 2 ** len(NULLS[label][1]["terms"][0].split("*")) - 1

        def once(rng, label=label, terms=terms):
            return null_pvalues(label, rng) or [np.nan] * terms

        found = repeat(seed, once, replications)
        rates = (found <= 0.05).sum(axis=0) / np.isfinite(found).sum(axis=0)
        withheld = f"{100 * np.isnan(found).any(axis=1).mean():.1f}"
        rows.append([label, len(found), ", ".join(within(x, 2, 8) for x in rates), withheld])
        print(rows[-1], flush=True)
    header = ["design", "reports", "each term, main effects first", "withheld"]
    return table(title, header, rows)


def f_tests():
    title = "True hypotheses that the F tests reject at the 5% level, in percent"
    return _f_table(title, {label: label for label in NULLS}, 300)


def closer():
    """The designs in which a term is rejected too often, with more trials."""
    labels = [label for label in NULLS if label.endswith(("undeclared", "effects", "nugget"))]
    return _f_table("Four of those designs, on other data", {k: ("closer", k) for k in labels}, 700)


def selection():
    def once(rng):
        X, exog, values = partly_replicated(rng)
        found = diagnose(X, exog=exog, random=["gen"]).to_dict()["random_effects"]
        ours = next(row for row in found if row["term"] == "gen")
        true = LikelihoodEstimator(SeparableAR(), random=["gen"]).fit(X, exog=exog)
        out = []
        for blups in (ours, true.random_effects("gen")):
            effects, real = np.array(blups["effects"]), values[np.array(blups["levels"], int)]
            best, spread = np.argsort(-effects)[:10], effects.std()
            agreement = np.corrcoef(effects, real)[0, 1] if spread else 0
            out += [agreement, effects[best].mean(), real[best].mean() - real.mean()]
        return out

    found = repeat("partly replicated", once, 60).mean(axis=0).reshape(2, 3)
    rows = [
        [name, *(f"{x:.3f}" for x in row)]
        for name, row in zip(["report", "true model"], found, strict=True)
    ]
    header = ["BLUPs from", "correlation with the truth", "promised gain", "real gain"]
    return table("Selecting the best 10 of 102 lines on 136 plots; 60 trials", header, rows)


def mixed_tests():
    fit = LikelihoodEstimator(SeparableAR(), random=["gen"])
    kinds = PortmanteauTest, LatticeSpecTest, StationarityTest, MarginalTest

    def once(rng):
        gen = rng.permutation(np.arange(150) % 50).reshape(15, 10)
        X, exog = noise(rng, (1, gen)) + correlated(rng, (15, 10), [0.5, 0.5]), text(gen=gen)
        tests = (kind(model=fit, n_bootstrap=99, random_state=rng) for kind in kinds)
        return [test.fit(X, exog=exog).pvalue_ <= 0.05 for test in tests]

    rates = repeat("mixed tests", once, 500).mean(axis=0)
    title = (
        "Rejections of a true model with 50 random varieties on 150 plots, in percent; 500 trials"
    )
    return table(title, [kind.__name__ for kind in kinds], [[within(x, 3, 7) for x in rates]])


TABLES = [comparisons, f_tests, closer, selection, mixed_tests]
