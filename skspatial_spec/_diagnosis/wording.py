"""A diagnosis in plain words."""

from typing import Any

from .._summary import Block, Heading, Table, describe_shape, format_lag


def _listed(items: list[str]) -> str:
    return items[0] if len(items) == 1 else f"{'; '.join(items[:-1])}; and {items[-1]}"


def _lags(row: dict[str, Any], most: int) -> str:
    lags = [f"{format_lag(entry['lag'])} {entry['z']:+.1f}" for entry in row["lags"]]
    return ", ".join(lags[:most]) + (f" and {len(lags) - most} more" if len(lags) > most else "")


def best_model(content: dict[str, Any]) -> dict[str, Any]:
    """The first model that survives or, failing that, the first."""
    models = content["models"]
    return next((row for row in models if row["verdict"] == "survives"), models[0])


def _verdict(content: dict[str, Any]) -> list[str]:
    models = content["models"]
    survivors = [row for row in models if row["verdict"] == "survives"]
    best = best_model(content)
    if survivors:
        others = [row["name"] for row in survivors[1:]]
        sentences = [
            f"The best model that survives the tests is {best['name']}."
            + (
                f" These also survive: {_listed(others)}."
                if others
                else " No other that was tested does."
            )
            + " To survive is not to be proved right: the data may be too few to show a flaw."
        ]
    else:
        untested = any(row["verdict"] == "not tested" for row in models)
        lack = (
            f"it leaves correlation at these lags (with their z-scores): {_lags(best, 5)}"
            if best["lags"]
            else "no single lag is to blame"
        )
        sentences = [
            f"None of the models {'that were tested ' if untested else ''}fits. The least bad by "
            f"BIC is {best['name']}, and {lack}. Consider row and column effects, seasonal terms, "
            "a transformation, or a model with those lags."
        ]
    if best["at_edge"]:
        sentences.append(
            f"The estimate of {best['name']} lies on the edge of its admissible region, so its "
            "standard errors and p-values are doubtful. Either a coefficient is not needed, or "
            "the data are not stationary and need more detrending or differencing."
        )
    return sentences


def _other_tests(content: dict[str, Any]) -> list[str]:
    alpha, normality, cycle = content["alpha"], content["normality"], content["cycle"]
    finding = "do not look" if normality["pvalue"] <= alpha else "are consistent with being"
    sentences = [
        " ".join(
            [
                f"The values {finding} Gaussian (p = {normality['pvalue']:.3g}).",
                *normality["warnings"],
            ]
        )
    ]
    if cycle is not None:
        finding = "no sign of a strong cycle"
        if cycle["pvalue"] <= alpha:
            finding = (
                f"a strong cycle of period {cycle['period']:.3g}"
                if cycle["period"]
                else "long memory"
            )
        sentence = f"Beyond {cycle['null']}, there is {finding} (p = {cycle['pvalue']:.3g})."
        sentences.append(" ".join([sentence, *cycle["warnings"]]))
    return sentences


def blocks(content: dict[str, Any]) -> list[Block]:
    models = content["models"]
    best = best_model(content)
    gaps = f", of which {content['n_missing']} are missing" if content["n_missing"] else ""
    trend = (
        f"The trend was removed by {content['detrender']}."
        if content["detrender"]
        else "Only the mean was removed."
    )
    ranking = [
        (
            row["name"] + ("*" if row["warnings"] else ""),
            f"{row['bic'] - models[0]['bic']:.1f}",
            *(
                f"{row['pvalues'][key]:.3g}" if key in row["pvalues"] else ""
                for key in ("portmanteau", "lattice")
            ),
            row["verdict"],
            _lags(row, 2) if row["verdict"] == "fails" else "",
        )
        for row in models
    ]
    estimates = [(key, value, best["stderr"][key]) for key, value in best["params"].items()]
    notes = [f"* {row['name']}: {' '.join(row['warnings'])}" for row in models if row["warnings"]]
    return [
        Heading(f"Diagnosis of {content['name']}"),
        f"{describe_shape(content['shape'])} cells along ({', '.join(content['axes'])}){gaps}. "
        f"{trend}",
        *_verdict(content),
        Table(
            ranking,
            (
                "model",
                "extra BIC",
                "portmanteau p",
                "lattice p",
                "verdict",
                "lags left correlated, with z",
            ),
        ),
        f"A model fails if either p-value is at most {content['alpha'] / 2:g}. These p-values are "
        "approximate, because the same data chose the models.",
        *_other_tests(content),
        Heading(f"Estimates for {best['name']}"),
        Table(estimates, ("", "estimate", "std. error")),
        *([Heading("Notes"), *notes, *content["notes"]] if notes or content["notes"] else []),
    ]
