"""REML fits of designed trials beside reference values.

Usage: python trial_fits.py FOLDER, which holds the trials' CSV files and reference.json.
"""

import csv
import json
import sys
from pathlib import Path

import numpy as np

from skspatial_spec import LikelihoodEstimator
from skspatial_spec.models import SeparableAR, WhiteNoise


def read(path, dropped):
    with open(path, newline="") as file:
        rows = [row for k, row in enumerate(csv.DictReader(file), 1) if k not in dropped]
    at = tuple(np.array([int(row[key]) - 1 for row in rows]) for key in ("row", "col"))
    columns = {}
    for key in rows[0]:
        numeric = key in ("row", "col", "yield")
        columns[key] = np.full(np.max(at, axis=1) + 1, np.nan if numeric else None)
        columns[key][at] = [float(row[key]) if numeric else row[key] for row in rows]
    return columns.pop("yield"), columns


def compare(case, folder):
    """The error in the log-likelihood, and pairs of our values and the reference's, by name."""
    spec, values = case["model"], case["values"]
    X, exog = read(Path(folder, case["file"]), spec["data_rows_dropped_from_1"])
    model = WhiteNoise() if spec["errors"] == "independent" else SeparableAR()
    fit = LikelihoodEstimator(model, terms=spec["fixed"], random=spec["random"]).fit(X, exog=exog)
    variance = fit.sigma2_ / np.prod(1 - fit.coef_**2)
    ours = fit.variance_components_ | {"residual": variance, "spatial": variance}
    ours |= dict(zip(["rho_row", "rho_col"], fit.coef_, strict=False))
    pairs = {name: (ours[name], value) for name, value in values["parameters"].items()}
    for term, known in values.get("tests", {}).items():
        table = fit.anova()
        (k,) = np.flatnonzero(table.terms == term)
        found = table.statistic[k], table.df_num[k], table.df_den[k]
        pairs[f"F of {term}"] = found, [known[key] for key in ("F", "ndf", "ddf")]
    for term, known in values.get("means", {}).items():
        means, plain = (fit.adjusted_means(term, method=m) for m in ("kenward-roger", "wald"))
        pairs[f"means of {term}"] = means.means[:5], known["mean"]
        pairs[f"errors of {term}"] = means.stderr[:5], known["se_kr"]
        pairs[f"plain errors of {term}"] = plain.stderr[:5], known["se_plain"]
        found = means.sed[0, 1], means.df[0, 1], means.average_sed
        keys = "sed_kr_first_two", "df_first_two", "rms_sed_kr"
        pairs[f"pairs of {term}"] = found, [known[key] for key in keys]
    if known := values.get("blup"):
        blups = fit.random_effects("gen")
        pairs["BLUPs"] = (
            known["intercept"] + blups.effects[:5],
            known["intercept"] + np.array(known["effect"]),
        )
        pairs["their spread"] = blups.effects[:5].std(), np.std(known["effect"])
        pairs["their errors"] = blups.stderr[:5], known["sqrt_pev"]
        pairs["heritability"] = blups.heritability, known["cullis_h2"]
    return fit.log_likelihood_ - values["reml_loglik"], pairs


if __name__ == "__main__":
    for name, case in json.loads(Path(sys.argv[1], "reference.json").read_text()).items():
        error, pairs = compare(case, sys.argv[1])
        errors = {key: np.abs(np.divide(*pair) - 1).max() for key, pair in pairs.items()}
        worst = max(errors, key=errors.get)
        print(f"{name}: log-likelihood {error:+.5f}; at most {errors[worst]:.3%} off ({worst})")
