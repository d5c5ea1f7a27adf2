"""The main job: from a formula and data to each test, its hypothesis and its p-value."""

from typing import Any

from symanova import _options as options
from symanova._analysis.results import accuracy_notes
from symanova._analysis.table.result import AnovaTable
from symanova._data.values import Reading
from symanova._derivation.hypotheses.stated import read_chains, stated_hypothesis
from symanova._derivation.matrices.question import Weights
from symanova._errors import SymanovaError
from symanova._inference.models.classical import Tested, classical
from symanova._inference.models.random_sizes import population_weights, random_sizes
from symanova._inference.models.unequal import unequal
from symanova._inference.parallel import Workers
from symanova._inference.sample import Sample, check_applicable, load, term_hypotheses
from symanova._options import Assumptions, Names, Seed
from symanova._text import listed


def all_hypotheses(sample: Sample, type: int, assumed: Assumptions, own: Any) -> list[Tested]:
    """Those of the terms, and then the user's own: text, a matrix, a list of them, or a dict of them by name."""
    weights = sample.weights
    if assumed.sizes == "random":
        weights = population_weights(weights, type)
    elif weights and weights.kind == "proportions":
        raise SymanovaError(
            "Population proportions are unknown. Set sizes to 'random', or give them in a column of weights."
        )
    elif weights and weights.kind == "precision" and assumed.variances == "equal":
        weights = Weights("counts")
    if not isinstance(own, dict):
        items = options.several(own)
        is_list = all(isinstance(item, str) for item in items)
        own = {item.strip(): item for item in items} if is_list else {"Own matrix": own}
    layout, response = sample.layout, sample.formula.response
    stated = [stated_hypothesis(layout, str(name), read_chains(layout, item), response) for name, item in own.items()]
    if not (layout.structure.terms or stated):
        raise SymanovaError("The formula has no term to test. Add a factor, or a hypothesis such as 'mean() = 0'.")
    return [*term_hypotheses(sample, type, weights), *stated]


@options.known_options
def anova(
    formula: str,
    data: Any,
    *,
    type: int = 2,
    variances: str | None = None,
    method: str | None = None,
    weights: Any = None,
    hypothesis: Any = (),
    random: Names = (),
    restricted: bool = False,
    covariates: Names = (),
    at: Any = None,
    sizes: str = "fixed",
    summary: bool = False,
    ddof: int = 1,
    tol: float = 1e-4,
    rng: Seed = 0,
    workers: Workers = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    missing: Names | None = None,
) -> AnovaTable:
    """An ANOVA table in which every row says what it tests.

    Args:
        formula: Such as 'y ~ A*B' or 'y ~ A/B + (1|block)'.
        data: A path, a data frame of any common library, or a dict of columns.
        type: 1 to 4, as in SAS.
        variances: 'equal' (the default) or 'unequal', which gives every cell its own.
        method: With unequal variances 'generalized' (the default), 'bootstrap' or 'welch'. With random sizes 'box'
            (the default) or 'limiting'.
        weights: How much each cell counts in a hypothesis: 'counts', 'equal', 'precision', a column, a dict by cell
            or nested lists.
        hypothesis: Hypotheses of your own, as text such as 'mean(A=low) = mean(A=high)' or as a matrix.
        random: The random factors. Every term that contains one is random.
        restricted: Whether mixed interactions sum to zero over their fixed factors.
        covariates: The variables that get a slope.
        at: The covariate values at which Type III compares groups: a dict, or 'mean'. By default 0.
        sizes: 'random' if the cell sizes fell out by chance, as in a survey.
        summary: Whether `data` has a row for each cell, with the columns n, mean and sd.
        ddof: The sd of a summary has the divisor n - ddof.
        tol: The standard error aimed for in a simulated p-value. It is also held under 0.5% of p.
        rng: A seed or a NumPy generator.
        workers: A number of threads, or a concurrent.futures executor.
        sheet, encoding, decimal, missing: How to read a file, where it does not say.

    >>> import symanova as sa
    >>> table = sa.anova("conformity ~ partner.status*fcategory", sa.example("moore"), type=3, variances="unequal")
    >>> round(table["partner.status"].pvalue, 3)
    0.018
    """
    type, assumed, accuracy = (
        options.type_number(type),
        Assumptions.of(variances, sizes, method),
        options.accuracy_of(tol, rng),
    )
    reading = Reading(sheet, encoding, decimal, missing)
    sample = load(
        formula, data, reading, random=random, covariates=covariates, summary=summary, ddof=ddof, weights=weights
    )
    own, is_mixed = (
        bool(options.several(hypothesis)),
        bool(sample.layout.structure.random_terms or sample.layout.structure.random_under),
    )
    check_applicable(sample, at, restricted)
    hypotheses: list[Tested] = []
    if sample.covariates:
        from symanova._analysis.table.ancova import ancova

        assumed.refuse_with("Covariates", random_terms=is_mixed, weights=sample.weights, hypotheses_of_your_own=own)
        body = ancova(sample, type, at)
    elif is_mixed:
        from symanova._analysis.table.mixed import mixed

        assumed.refuse_with("Random terms", weights=sample.weights, hypotheses_of_your_own=own)
        terms = term_hypotheses(sample, type, None)
        hypotheses, body = list(terms), mixed(sample, terms, restricted, accuracy)
    else:
        hypotheses = all_hypotheses(sample, type, assumed, hypothesis)
        if assumed.variances == "unequal":
            body = unequal(sample, hypotheses, assumed.method, accuracy, workers)
        elif assumed.sizes == "random":
            body = random_sizes(sample, hypotheses, assumed.method, accuracy)
        else:
            body = classical(sample, hypotheses)
    notes = [*sample.notes, *(note for h in hypotheses for note in h.notes), *body.notes, *accuracy_notes(body.rows)]
    if lost := [row.term for row in body.rows if row.df == 0]:
        notes.append(f"There are no degrees of freedom for {listed(lost)}: other terms already account for it.")
    settings = assumed.variances, assumed.sizes, assumed.method
    return AnovaTable(
        formula, type, *settings, tuple(body.rows), body.residual, tuple(dict.fromkeys(notes)), body.ems, sample
    )
