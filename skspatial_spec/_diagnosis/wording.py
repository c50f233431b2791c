"""A diagnosis in plain words: the verdict, the ranking, and the places of the findings."""

import math
from collections.abc import Iterator

from .._spec_tests.misfit import in_words
from .._summary import Block, Heading, Table, describe_shape, format_lag, some
from .content import DECISIVE, RankedModel
from .findings.base import Content, Finding, Section, listed
from .findings.design import TrialDesign
from .findings.transformation import Transformation
from .ranking import CLEARLY_WORSE

_SHOWN = [section for section in Section if section < Section.SEARCH]
#: Below this misfit, mending the model would cut its errors of prediction by under 2%.
_SMALL_MISFIT = 0.02


def _in_order(content: Content) -> list[Finding]:
    return sorted(content.findings, key=lambda found: found.section)


def _words(content: Content, *sections: Section) -> Iterator[Block]:
    for found in _in_order(content):
        if found.section in sections:
            yield from found.words(content)


def _lags(row: RankedModel, most: int) -> str:
    return some([f"{format_lag(entry.lag)} {entry.z:+.1f}" for entry in row.lags], most)


def _saving(gain: float) -> str:
    return f"{-100 * math.expm1(-gain):.1f}%"


def _choice(content: Content) -> list[str]:
    """Which model to use, and how far to trust it."""
    best, names = content.best, [row.name for row in content.contenders]
    if best.verdict == "not tested":
        return [f"The best model by BIC is {best.name}, but it could not be tested: see the notes."]
    if best.verdict == "fails":
        untested = any(row.verdict == "not tested" for row in content.models)
        first = (
            f"None of the models {'that were tested ' if untested else ''}fits, and the least bad "
            f"is {best.name}."
        )
        if best.misfit is None:
            return [first]
        small = max(best.misfit, best.misfit_bound or 0) < _SMALL_MISFIT
        action = "Use it at short distances" if small else "Treat its standard errors as rough"
        return [
            first,
            f"{action}: mending it would cut the errors of prediction from neighbours by about "
            f"{_saving(best.misfit)}.",
        ]
    first = (
        f"Use {best.name}, the best model that survives the tests."
        if len(names) == 1
        else f"Use any of these {len(names)} models, which survive the tests and which BIC cannot "
        f"separate: {listed(names)}."
    )
    if best.misfit_bound is None:
        return [first]
    return [
        first,
        f"The misfit of {best.name} could still be {best.misfit_bound:.2g} in log-likelihood per "
        f"cell, which would cost {_saving(best.misfit_bound)} in its errors of prediction.",
    ]


def _what_to_do(content: Content) -> str:
    """At most three sentences: the earliest cause that the user should act on, then the model."""
    advice = (
        found.advice(content) for found in _in_order(content) if found.section is not Section.TABLES
    )
    return " ".join([*next(filter(None, advice), []), *_choice(content)][:3])


def _verdict(content: Content) -> Iterator[str]:
    models, best = content.models, content.best
    if others := [row.name for row in content.survivors[len(content.contenders) :]]:
        others = others if len(others) < 6 else [*others[:4], f"{len(others) - 4} more"]
        yield f"At least {DECISIVE:g} behind in BIC, these also survive: {listed(others)}."
    if best.verdict == "survives" and best.bic > models[0].bic + CLEARLY_WORSE:
        yield (
            f"{models[0].name} predicts better (by {best.bic - models[0].bic:.0f} in BIC), "
            "although it does not survive."
        )
    if best.verdict == "fails":
        lack = f"leaves correlation at these lags (with their z-scores): {_lags(best, 5)}"
        yield f"{best.name} {lack if best.lags else 'fails, though no single lag is to blame'}." + (
            f" Its misfit is {in_words(best.misfit, best.misfit_bound)}." if best.misfit else ""
        )


def _absent(content: Content) -> Iterator[str]:
    """One line for all that was looked for and not found."""
    phrases = [
        found.absence(content)
        for found in _in_order(content)
        if (found != type(found)() if content.sought is None else found.feature in content.sought)
        and not found.found(content)
    ]
    if kept := [phrase for phrase in phrases if phrase]:
        yield f"Looked for and not found: {listed(kept)}."


def _misfit(row: RankedModel) -> str:
    bound = "" if row.misfit_bound is None else f" ({row.misfit_bound:.3f})"
    return "" if row.misfit is None else f"{row.misfit:.3f}{bound}"


def _ranking(content: Content) -> Table:
    models = content.models
    rows = [
        (
            row.name + " (+)" * row.added,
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


def _is_trial(content: Content) -> bool:
    return content.get(TrialDesign).design is not None


def _outcome(content: Content) -> list[str]:
    """What a trial found, in one paragraph."""
    tables = (found for found in content.findings if found.section is Section.TABLES)
    sentences = [sentence for found in tables for sentence in found.advice(content)]
    return [" ".join(sentences)] if sentences and _is_trial(content) else []


def results(content: Content) -> list[Block]:
    """A trial's tables, which come before all that is said of its errors."""
    return list(_words(content, Section.TABLES)) if _is_trial(content) else []


def opening(content: Content) -> list[Block]:
    """What to do, and what the data are."""
    gaps = f", of which {content.n_missing} are missing" if content.n_missing else ""
    trend = f"The trend is {content.trend or content.detrender or 'a mean'}"
    trend += f", with {some(content.covariates)}" if content.covariates else ""
    return [
        Heading(f"Diagnosis of {content.name}"),
        *_outcome(content),
        _what_to_do(content),
        f"{describe_shape(content.shape)} cells along ({', '.join(content.axes)}){gaps}. {trend}.",
    ]


def details(content: Content) -> list[Block]:
    models, best = content.models, content.best
    estimates = [
        (
            key,
            content.as_named(key, value),
            "not needed"
            if value == 0 and best.stderr[key]
            else content.as_named(key, best.stderr[key]) or "fixed",
        )
        for key, value in best.params.items()
    ]
    notes = [f"{best.name}: {text}" for text in best.warnings] + content.notes
    shown = [*_words(content, *_SHOWN), *_absent(content)]
    method = "restricted likelihood" if content.method == "likelihood" else "Whittle's likelihood"
    return [
        *[Heading("What the data show")] * bool(shown),
        *shown,
        Heading("Models" + " of the values as given" * bool(content.get(Transformation).mended)),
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
        *_verdict(content),
        *_words(content, Section.SEARCH),
        Heading(f"Estimates for {best.name}"),
        Table(estimates, ("", "estimate", "std. error")),
        *[Heading("Notes")] * bool(notes),
        *notes,
        *([] if _is_trial(content) else _words(content, Section.TABLES)),
    ]


def cautions(content: Content) -> list[Block]:
    """What someone who wants only the predictions should still know."""
    return [*opening(content), *_words(content, *_SHOWN), *content.notes]
