"""A diagnosis in plain words: the verdict, the ranking, and the places of the findings."""

import math
from collections.abc import Iterator

from .._spec_tests.misfit import in_words
from .._summary import Block, Heading, Table, describe_shape, format_lag, some
from .content import DECISIVE, RankedModel
from .findings.base import Content, Section, listed
from .ranking import CLEARLY_WORSE

_SHOWN = [section for section in Section if section < Section.SEARCH]
#: Below this misfit, mending the model would cut its errors of prediction by under 2%.
_SMALL_MISFIT = 0.02


def _words(content: Content, *sections: Section) -> Iterator[Block]:
    for found in sorted(content.findings, key=lambda found: found.section):
        if found.section in sections:
            yield from found.words(content)


def _lags(row: RankedModel, most: int) -> str:
    return some([f"{format_lag(entry.lag)} {entry.z:+.1f}" for entry in row.lags], most)


def _saving(gain: float) -> str:
    return f"{-100 * math.expm1(-gain):.1f}%"


def _survivors(content: Content) -> str:
    names = [row.name for row in content.contenders]
    others = [row.name for row in content.survivors[len(names) :]]
    others = others if len(others) < 6 else [*others[:4], f"{len(others) - 4} more"]
    also = f"These also survive: {listed(others)}." if others else "No other that was tested does."
    if len(names) == 1:
        return f"The best model that survives the tests is {names[0]}. {also}"
    return (
        f"{len(names)} models survive the tests and lie within {DECISIVE:g} in BIC, so the data "
        f"cannot choose among them: {listed(names)}. The rest of this report uses the first."
        + (f" {also}" if others else "")
    )


def _room_for_error(content: Content) -> str:
    bound = content.best.misfit_bound
    if bound is None:
        return "the data may be too few to show a flaw."
    return (
        f"the misfit of {content.best.name} could still be {bound:.2g} in log-likelihood per cell "
        "(an approximate 95% bound). Mending that would cut the errors of prediction from "
        f"neighbours by {_saving(bound)}."
    )


def _verdict(content: Content) -> Iterator[str]:
    models, best = content.models, content.best
    if best.verdict == "survives":
        yield (
            f"{_survivors(content)} To survive is not to be proved right: "
            f"{_room_for_error(content)}"
        )
        if best.bic > models[0].bic + CLEARLY_WORSE:
            yield (
                f"{models[0].name} predicts better (by {best.bic - models[0].bic:.0f} in "
                "BIC), although it does not survive."
            )
    elif best.verdict == "not tested":
        yield f"The best model by BIC is {best.name}, but it could not be tested: see the notes."
    else:
        untested = any(row.verdict == "not tested" for row in models)
        lack = (
            f"it leaves correlation at these lags (with their z-scores): {_lags(best, 5)}"
            if best.lags
            else "no single lag is to blame"
        )
        yield (
            f"None of the models {'that were tested ' if untested else ''}fits. The least bad by "
            f"BIC is {best.name}, and {lack}."
        )
        if (gain := best.misfit) is not None:
            advice = (
                "So it will serve at short distances; across wide gaps another model may do better."
                if max(gain, best.misfit_bound or 0) < _SMALL_MISFIT
                else "So treat its standard errors as rough."
            )
            yield (
                f"Its misfit is {in_words(gain, best.misfit_bound)}: allowing for those "
                "correlations would cut the errors of prediction from neighbours by about "
                f"{_saving(gain)}. {advice}"
            )
    if best.at_edge:
        yield (
            f"The estimate of {best.name} lies on the edge of its admissible region, so its "
            "standard errors and p-values are doubtful. Either a coefficient is not needed, or "
            "the dependence reaches further than this model can."
        )


def _misfit(row: RankedModel) -> str:
    bound = "" if row.misfit_bound is None else f" ({row.misfit_bound:.3f})"
    return "" if row.misfit is None else f"{row.misfit:.3f}{bound}"


def _ranking(content: Content) -> Table:
    models = content.models
    rows = [
        (
            row.name + "*" * bool(row.warnings) + " (+)" * row.added,
            f"{row.bic - models[0].bic:.1f}",
            *(
                f"{row.pvalues[key]:.3g}" if key in row.pvalues else ""
                for key in ("portmanteau", "lattice")
            ),
            _misfit(row),
            row.verdict,
            _lags(row, 2) if row.verdict == "fails" else "",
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


def opening(content: Content) -> list[Block]:
    """The verdict."""
    gaps = f", of which {content.n_missing} are missing" if content.n_missing else ""
    trend = f"The trend is {content.trend or content.detrender or 'a mean'}"
    trend += f", with {some(content.covariates)}" if content.covariates else ""
    return [
        Heading(f"Diagnosis of {content.name}"),
        *_verdict(content),
        f"{describe_shape(content.shape)} cells along ({', '.join(content.axes)}){gaps}. {trend}.",
    ]


def details(content: Content) -> list[Block]:
    models, best = content.models, content.best
    estimates = [
        (
            key,
            value,
            "not needed" if value == 0 and best.stderr[key] else best.stderr[key] or "fixed",
        )
        for key, value in best.params.items()
    ]
    brief = [
        row.name for row in models if row is not best and row.at_edge and len(row.warnings) == 1
    ]
    notes = [
        f"* {row.name}: {' '.join(row.warnings)}"
        for row in models
        if row.warnings and row.name not in brief
    ]
    if brief:
        notes.append(
            f"* These estimates lie at the edge of their admissible region: {listed(brief)}."
        )
    notes += content.notes
    shown = list(_words(content, *_SHOWN))
    method = "restricted likelihood" if content.method == "likelihood" else "Whittle's likelihood"
    return [
        *[Heading("What the data show")] * bool(shown),
        *shown,
        Heading("Models"),
        _ranking(content),
        f"The ranking is by {method}."
        + any(row.pvalues for row in models)
        * (
            " A model fails if either p-value is at most "
            f"{content.alpha / 2:g}. These p-values are approximate, because the same data chose "
            "the models. The misfit is the log-likelihood per cell that is still to be gained."
        )
        + any(row.misfit_bound is not None for row in models)
        * " Its upper 95% bound is in brackets.",
        *_words(content, Section.SEARCH),
        Heading(f"Estimates for {best.name}"),
        Table(estimates, ("", "estimate", "std. error")),
        *[Heading("Notes")] * bool(notes),
        *notes,
        *_words(content, Section.TABLES),
    ]


def cautions(content: Content) -> list[Block]:
    """What someone who wants only the predictions should still know."""
    return [*opening(content), *_words(content, *_SHOWN), *content.notes]
