"""A diagnosis in plain words. A report of format 1 lacks some findings, which are then left out."""

import math
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np

from .._spec_tests.misfit import in_words
from .._summary import Block, Heading, Table, describe_shape, format_lag, some
from .ranking import CLEARLY_WORSE

Content: TypeAlias = dict[str, Any]


def _listed(items: list[str]) -> str:
    return items[0] if len(items) == 1 else f"{'; '.join(items[:-1])}; and {items[-1]}"


def _lags(row: Content, most: int) -> str:
    return some([f"{format_lag(entry['lag'])} {entry['z']:+.1f}" for entry in row["lags"]], most)


def best_model(content: Content) -> Content:
    """The first model that survives or, failing that, the first."""
    models = content["models"]
    return next((row for row in models if row["verdict"] == "survives"), models[0])


def _verdict(content: Content) -> Iterator[str]:
    models, best = content["models"], best_model(content)
    others = [row["name"] for row in models if row["verdict"] == "survives"][1:]
    if best["verdict"] == "survives":
        others = others if len(others) < 6 else [*others[:4], f"{len(others) - 4} more"]
        also = (
            f"These also survive: {_listed(others)}."
            if others
            else "No other that was tested does."
        )
        yield (
            f"The best model that survives the tests is {best['name']}. {also} To survive is not "
            "to be proved right: the data may be too few to show a flaw."
        )
        if best["bic"] > models[0]["bic"] + CLEARLY_WORSE:
            yield (
                f"{models[0]['name']} predicts better (by {best['bic'] - models[0]['bic']:.0f} in "
                "BIC), although it does not survive."
            )
    elif best["verdict"] == "not tested":
        yield f"The best model by BIC is {best['name']}, but it could not be tested: see the notes."
    else:
        untested = any(row["verdict"] == "not tested" for row in models)
        lack = (
            f"it leaves correlation at these lags (with their z-scores): {_lags(best, 5)}"
            if best["lags"]
            else "no single lag is to blame"
        )
        yield (
            f"None of the models {'that were tested ' if untested else ''}fits. The least bad by "
            f"BIC is {best['name']}, and {lack}."
        )
        if (gain := best.get("misfit")) is not None:
            advice = (
                "So it will serve at short distances; across wide gaps another model may do better."
                if gain < 0.02
                else "So treat its standard errors as rough."
            )
            yield (
                f"Its misfit is {in_words(gain)}: allowing for those correlations would cut "
                "the errors of prediction from neighbours by about "
                f"{-100 * math.expm1(-gain):.1f}%. {advice}"
            )
    if best["at_edge"]:
        yield (
            f"The estimate of {best['name']} lies on the edge of its admissible region, so its "
            "standard errors and p-values are doubtful. Either a coefficient is not needed, or "
            "the dependence reaches further than this model can."
        )


def _outliers(content: Content) -> Iterator[str]:
    if not (rows := content.get("outliers")):
        return
    count, best = content["n_outliers"], best_model(content)
    named = [f"{row['label']} (value {row['value']:.6g}, z = {row['z']:+.1f})" for row in rows[:5]]
    if count == 1:
        yield f"One value is far from what its neighbours predict: {named[0]}. Check it."
    else:
        advice = (
            "Check them." if count <= 5 else "So many suggest heavy tails rather than mistakes."
        )
        worst = "" if count <= 5 else ", the worst"
        found = f"{count} values are far from what their neighbours predict{worst}"
        yield f"{found}: {_listed(named)}. {advice}"
    if (again := content["without_outliers"]) is None:
        return
    them = "it" if count == 1 else "them"
    if again["best"] == best["name"] and again["verdict"] == best["verdict"]:
        outcome = "the verdict stands"
    elif again["survives"]:
        outcome = f"the verdict changes: the best model that survives is {again['best']}"
    else:
        outcome = f"the verdict changes: no model survives, and the least bad is {again['best']}"
    moved = [
        f"{key} from {value:.3g} to {again['params'][key]:.3g}"
        for key, value in best["params"].items()
        if abs(again["params"][key] - value) > best["stderr"][key] > 0
    ]
    moves = (
        f"These estimates of {best['name']} move by over a standard error: {_listed(moved)}."
        if moved
        else "No estimate moves by a standard error."
    )
    yield f"Without {them}, {outcome}. {moves}"


def _unevenness(content: Content) -> Iterator[str]:
    if (found := content.get("stationarity")) is None:
        return
    if found["pvalue"] > content["alpha"]:
        yield f"There is no sign of uneven variance or dependence ({_p(found['pvalue'])})."
        return
    if change := found["changes"].get("variance"):
        yield (
            f"The variance is uneven ({_p(change['pvalue'])}): it is {change['inside']:.2g} times "
            f"the average at {change['where']}, and {change['outside']:.2g} times elsewhere. The "
            "tests allow for that, but the standard errors do not; for the model's "
            "coefficients use covariance='robust'."
        )
    if change := found["changes"].get("dependence"):
        stronger = "stronger" if change["inside"] > change["outside"] else "weaker"
        yield (
            f"The dependence is uneven ({_p(change['pvalue'])}): it is {stronger} at "
            f"{change['where']} than elsewhere, so the estimates are an average over the lattice."
        )
    if not found["changes"]:
        yield f"The variance or the dependence is uneven ({_p(found['pvalue'])})."
    yield from found["warnings"]


def _in_time(content: Content) -> Iterator[str]:
    alpha, season, cycle = content["alpha"], content.get("season"), content["cycle"]
    if season:
        action = (
            "Seasonal terms were added to the trend."
            if season.get("added")
            else "The trend should hold seasonal terms for it."
        )
        yield f"There is a season of period {season['period']:.4g} along {season['axis']}. {action}"
    if (pvalue := content.get("unit_root_pvalue")) is not None:
        best = best_model(content)
        remedy = (
            f"{best['name']} allows for that."
            if best["integrated"]
            else "A stationary model would then overstate how well the trend and forecasts are "
            "known, so prefer an ARIMA model for those."
        )
        yield (
            f"The series has a possible unit root ({_p(pvalue)}): it cannot be told from one "
            f"that wanders without returning to its trend. {remedy}"
            if content["unit_root"]
            else f"The data rule out a unit root ({_p(pvalue)})."
        )
    if cycle is None:
        return
    sentences = []
    if own := cycle.get("kind") and not season:
        low, high = cycle["interval"]
        sentences.append(
            f"The series has a cycle of period {cycle['period']:.3g} (95% interval {low:.3g} to "
            f"{high:.3g})."
        )
    left = f"no sign of a {'further' if season or cycle.get('kind') else 'strong'} cycle"
    if rejected := cycle["pvalue"] <= alpha:
        left = "a strong cycle" if cycle["period"] else "long memory"
        left += f" of period {cycle['period']:.3g}" if cycle["period"] and not own else ""
    sentences.append(f"Beyond {cycle['null']}, there is {left} ({_p(cycle['pvalue'])}).")
    verdicts = {row["name"]: row["verdict"] for row in content["models"]}
    if rejected and verdicts.get(cycle["null"]) == "fails":
        sentences.append("That model does not fit, so another of its faults may be the cause.")
    yield " ".join([*sentences, *cycle["warnings"]])


def _distribution(content: Content) -> Iterator[str]:
    if normality := content["normality"]:
        finding = (
            "do not look"
            if normality["pvalue"] <= content["alpha"]
            else "are consistent with being"
        )
        what = "values" if content["format_version"] == 1 else "whitened residuals"
        yield " ".join(
            [
                f"The {what} {finding} Gaussian ({_p(normality['pvalue'])}).",
                *normality["warnings"],
            ]
        )
    if scale := content.get("transformation"):
        plus = f" plus {scale['shift']:.3g}" if scale["shift"] else ""
        yield (
            f"Analyse the {scale['name']} of the values{plus}: that scale gains "
            f"{scale['gain']:.2g} in log-likelihood per cell."
        )


def _outcome(gains: list[float]) -> str:
    if not gains:
        return "not fitted"
    return f"better by {max(gains):.0f} in BIC" if max(gains) >= 1 else "no better"


def _search(content: Content) -> Iterator[str]:
    by_feature: dict[str, list[float]] = {}
    for row in content.get("tried", ()):
        by_feature.setdefault(row["feature"], []).extend(
            [] if row["gain"] is None else [row["gain"]]
        )
    if by_feature:
        outcomes = [f"{feature} ({_outcome(gains)})" for feature, gains in by_feature.items()]
        added = any(row["added"] for row in content["models"])
        marks = " The models that it added are marked (+)." * added
        yield f"Beyond the default models, the search tried {_listed(outcomes)}.{marks}"


def _ranking(content: Content) -> Table:
    models = content["models"]
    rows = [
        (
            row["name"] + "*" * bool(row["warnings"]) + " (+)" * row.get("added", False),
            f"{row['bic'] - models[0]['bic']:.1f}",
            *(
                f"{row['pvalues'][key]:.3g}" if key in row["pvalues"] else ""
                for key in ("portmanteau", "lattice")
            ),
            "" if row.get("misfit") is None else f"{row['misfit']:.3f}",
            row["verdict"],
            _lags(row, 2) if row["verdict"] == "fails" else "",
        )
        for row in models
    ]
    return Table(
        rows,
        (
            "model",
            "extra BIC",
            "portmanteau p",
            "lattice p",
            "misfit",
            "verdict",
            "lags left, with z",
        ),
    )


def _means(found: Content) -> list[Block]:
    order = np.argsort(-np.array(found["means"]), kind="stable")
    rows = [(found["levels"][k], f"{found['means'][k]:.5g}", found["stderr"][k]) for k in order]
    seds = np.array(found["sed"])[np.triu_indices(len(order), 1)]
    blocks: list[Block] = [
        Heading(f"Adjusted means for {found['factor']}"),
        Table(rows, (found["factor"], "mean", "std. error")),
    ]
    if len(seds):
        blocks.append(
            f"The standard error of a difference is {found['average_sed']:.4g} on average, and "
            f"from {seds.min():.4g} to {seds.max():.4g}. Two means differ at the 5% level if they "
            f"are about {1.96 * found['average_sed']:.3g} apart, with no allowance for the many "
            "pairs."
        )
    return blocks


def opening(content: Content) -> list[Block]:
    """The verdict."""
    gaps = f", of which {content['n_missing']} are missing" if content["n_missing"] else ""
    trend = f"The trend is {content.get('trend') or content['detrender'] or 'a mean'}"
    trend += f", with {some(content['covariates'])}" if content.get("covariates") else ""
    return [
        Heading(f"Diagnosis of {content['name']}"),
        *_verdict(content),
        f"{describe_shape(content['shape'])} cells along ({', '.join(content['axes'])}){gaps}. "
        f"{trend}.",
    ]


def details(content: Content) -> list[Block]:
    models, best = content["models"], best_model(content)
    estimates = [
        (
            key,
            value,
            "not needed" if value == 0 and best["stderr"][key] else best["stderr"][key] or "fixed",
        )
        for key, value in best["params"].items()
    ]
    brief = [
        row["name"]
        for row in models
        if row is not best and row["at_edge"] and len(row["warnings"]) == 1
    ]
    notes = [
        f"* {row['name']}: {' '.join(row['warnings'])}"
        for row in models
        if row["warnings"] and row["name"] not in brief
    ]
    if brief:
        notes.append(
            f"* These estimates lie at the edge of their admissible region: {_listed(brief)}."
        )
    notes += content["notes"]
    method = (
        "restricted likelihood" if content.get("method") == "likelihood" else "Whittle's likelihood"
    )
    return [
        Heading("What the data show"),
        *(
            text
            for part in (_outliers, _in_time, _unevenness, _distribution)
            for text in part(content)
        ),
        Heading("Models"),
        _ranking(content),
        f"The ranking is by {method}. A model fails if either p-value is at most "
        f"{content['alpha'] / 2:g}. These p-values are approximate, because the same data chose "
        "the models. The misfit is the log-likelihood per cell that is still to be gained.",
        *_search(content),
        Heading(f"Estimates for {best['name']}"),
        Table(estimates, ("", "estimate", "std. error")),
        *[Heading("Notes")] * bool(notes),
        *notes,
        *(block for found in content.get("adjusted_means", ()) for block in _means(found)),
    ]


def cautions(content: Content) -> list[Block]:
    """What someone who wants only the predictions should still know."""
    parts = (_outliers, _in_time, _unevenness, _distribution)
    return [
        *opening(content),
        *(text for part in parts for text in part(content)),
        *content["notes"],
    ]


def _p(pvalue: float) -> str:
    return "p < 1e-12" if pvalue < 1e-12 else f"p = {pvalue:.3g}"
