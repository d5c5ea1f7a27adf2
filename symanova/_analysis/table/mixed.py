"""F tests whose denominators come from the expected mean squares."""

from dataclasses import replace

from symanova._analysis.table.result import AnovaRow, Body, Residual
from symanova._derivation.hypotheses.mixed import mixed_hypothesis
from symanova._derivation.hypotheses.terms import TermHypothesis
from symanova._derivation.squares.claims import zero_claim
from symanova._derivation.squares.ems import RESIDUAL
from symanova._evaluation.engine import Accuracy
from symanova._inference.models.classical import f_row
from symanova._inference.models.mean_squares import is_chi_square, mean_squares, pivotal_squares, satterthwaite
from symanova._inference.pivots import Pivots
from symanova._inference.sample import Sample
from symanova._text import listed

_FROM_TEST = ("method", "pvalue", "pvalue_error", "pvalue_is_bound", "_converged", "_derive")


def mixed(sample: Sample, hypotheses: list[TermHypothesis], restricted: bool, accuracy: Accuracy) -> Body:
    table, squares = mean_squares(sample, hypotheses, restricted)
    structure, rows, notes = sample.layout.structure, [], list(table.notes)
    for plain in (h for h in hypotheses if h.factors != table._absorbed):
        term, stated = plain.factors, mixed_hypothesis(plain)
        row, multiples = AnovaRow(hypothesis=stated, df=plain.df, ss=squares[term]), table._denominator(term)
        if multiples is None:
            notes += (
                [f"No combination of mean squares is a denominator for {plain.term}, so it has no test."]
                if plain.df
                else []
            )
            rows.append(row)
            continue
        value, df = satterthwaite(table, multiples, squares)
        if value > 0:
            row = f_row(stated, squares[term], value, df, plain.sum_of_squares)
            exact = len(multiples) == 1 and all(
                is_chi_square(sample, table._by_term[t], term) for t in (term, *multiples)
            )
            row = replace(row, method="classical" if exact else "satterthwaite")
        elif term in structure.random and (found := pivotal_squares(sample, restricted)):
            test = Pivots(*found[:2], accuracy).test(zero_claim(found[0], term))
            row = replace(row, **{name: getattr(test, name) for name in _FROM_TEST})
            notes.append(
                f"The denominator for {plain.term} is not positive ({value:.4g}), so the generalized test is given."
            )
        else:
            notes.append(f"The denominator for {plain.term} is not positive ({value:.4g}), so it has no p-value.")
        involved = {name for t in (term, *multiples) if t in structure.random for name in table._by_term[t].fixed}
        if involved:
            notes.append(
                f"The test of {plain.term} is right only if {listed(sorted(involved))} has no effect. "
                "Use Type II or III, or write the fixed terms first."
            )
        rows.append(replace(row, denominator={table._name(t): float(m) for t, m in multiples.items()}))
    if approximate := [row.term for row in rows if row.method == "satterthwaite"]:
        notes.append(f"There is no exact F for {listed(approximate)}, so Satterthwaite's approximation is used.")
    return Body(rows, Residual(int(table.residual_df), squares[RESIDUAL]), notes, table)
