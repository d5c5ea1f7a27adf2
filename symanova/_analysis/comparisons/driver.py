"""The step after a table: marginal means, and comparisons between them."""

from collections.abc import Mapping, Sequence
from typing import Any

from symanova import _limits
from symanova import _options as options
from symanova._analysis.comparisons.asking import Contrast, Families, chosen_factors
from symanova._analysis.comparisons.judging import Judge
from symanova._analysis.comparisons.result import Comparisons
from symanova._analysis.results import accuracy_notes
from symanova._data.values import Reading
from symanova._design.structure import without
from symanova._errors import SymanovaError
from symanova._inference.choice import Assumptions, accuracy_of, choose
from symanova._inference.loading import Roles, load
from symanova._inference.subjects import Repeats
from symanova._options import Seed
from symanova._text import Names, listed

_DIFFERENCES = ("pairwise", "control")


def _adjustment(adjust: str | None, contrasts: Sequence[Contrast], method: str | None) -> str:
    differences = all(contrast in _DIFFERENCES for contrast in contrasts)
    options.one_of("adjust", adjust, (None, "tukey", "scheffe", "holm", "none"))
    if adjust == "tukey" and not differences:
        raise SymanovaError("Tukey's adjustment covers differences of two means only. Use 'scheffe' or 'holm'.")
    if adjust in ("tukey", "scheffe") and method == "bootstrap":
        raise SymanovaError("With the bootstrap, the adjustments are 'holm' and 'none'. Use one of those.")
    return adjust or ("tukey" if contrasts == ["pairwise"] and method != "bootstrap" else "holm")


@options.known_options
def compare(
    formula: str,
    data: Any,
    *,
    term: Names = (),
    by: Names = (),
    contrast: Any = (),
    control: Any = None,
    adjust: str | None = None,
    level: float = 0.95,
    type: int | None = None,
    variances: str | None = None,
    variance_by: Names = (),
    method: str | None = None,
    weights: Any = None,
    random: Names = (),
    restricted: bool = False,
    covariates: Names = (),
    at: Any = None,
    subject: Names | None = None,
    within: Names = (),
    wide: bool = False,
    columns: Any = (),
    correction: str | None = None,
    covariance: str | None = None,
    drop_incomplete: bool = False,
    sizes: str = "fixed",
    summary: bool = False,
    ddof: int = 1,
    tol: float = 1e-4,
    rng: Seed = 0,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    missing: Names | None = None,
) -> Comparisons:
    """Marginal means of a term's levels, and comparisons with simultaneous intervals and adjusted p-values.

    Args:
        term: The factor, or factors such as 'A:B', whose levels are compared.
        by: Factors within whose levels to compare. Each level is a family of its own.
        contrast: 'pairwise' (the default), 'control', or your own: text such as 'mean(A=c) - mean(A=a)/2', or a
            dict of weights by level. A list gives several.
        control: The level that the others are set against. By default the first.
        adjust: 'tukey' (the default for all pairs), 'holm' (the default otherwise), 'scheffe' or 'none'.
        at: The covariate values at which means are taken. By default their means.

    Other options are as for `anova`.

    >>> import symanova as sa
    >>> found = sa.compare("conformity ~ partner.status*fcategory", sa.example("moore"), term="partner.status")
    >>> round(found.comparisons[0].estimate, 2)
    4.92
    """
    assumed, level = (
        Assumptions.of(variances, sizes, method, restricted, variance_by).within_subjects(correction, covariance),
        options.number("level", level, 0.2, 1),
    )
    contrasts = [contrast] if isinstance(contrast, Mapping) else options.several(contrast)
    contrasts += ["control"] if control is not None and "control" not in contrasts else []
    contrasts = contrasts or ["pairwise"]
    adjust, reading = _adjustment(adjust, contrasts, assumed.method), Reading(sheet, encoding, decimal, missing)
    roles = Roles(
        random, covariates, weights, at, variance_by, Repeats(subject, within, wide, columns, drop_incomplete)
    )
    observed = load(formula, data, reading, roles, summary=summary, ddof=ddof)
    model = choose(observed, assumed, accuracy_of(tol, rng), type=None)
    sample = model.sample
    inner, outer = chosen_factors(
        sample,
        observed.structure.sampled,
        term,
        by,
        all(isinstance(c, str) and c not in _DIFFERENCES for c in contrasts),
    )
    families, judge = Families(sample, inner, outer), Judge(model, level)
    values = ", ".join(f"{name} = {value:.6g}" for name, value in sample.adjusted_to.items())
    notes = [f"Means are adjusted to {values}."] if values else []
    _limits.check(len(families.means), _limits.COMPARISONS, "means", "Compare a term with fewer levels.")
    rows = [row for one in families.each(contrasts, control) for row in judge.family(families.term, *one, adjust)]
    means = tuple(judge.marginal(families.scope, *mean) for mean in families.means.items())
    structure = sample.layout.structure
    notes += model.fit_notes()
    if others := without(structure.factors, families.scope):
        how = "equally" if sample.weights is None or sample.weights.kind == "equal" else "with the chosen weights"
        notes.append(f"Means are averaged {how} over the levels of {listed(others)}.")
    if type is not None:
        notes.append(
            f"Marginal means are the same for every type, so type {options.type_number(type)} changes nothing."
        )
    every = dict.fromkeys(
        [*sample.notes, *notes, *judge.notes[:40], *accuracy_notes(rows), *observed.sphericity_notes()]
    )
    settings = assumed.variances, model.method, adjust, level
    return Comparisons(formula, ":".join(families.term), *settings, means, tuple(rows), tuple(every))
