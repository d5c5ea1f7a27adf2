"""Which test becomes each row of the table."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from symanova._derivation.algebra.symbols import variance
from symanova._derivation.hypotheses.hypothesis import LinearNull, Null
from symanova._derivation.hypotheses.mixed import no_variance_claim
from symanova._derivation.hypotheses.terms import MeansNull
from symanova._derivation.squares.ems import Expectations, ExpectedSquare, told_apart
from symanova._design.structure import contains
from symanova._inference.unit_strata.estimates import Estimates
from symanova._inference.unit_strata.hypotheses import entering, without_df
from symanova._inference.unit_strata.ratios import Line, StrataTable
from symanova._inference.unit_strata.squares import expectation


@dataclass(frozen=True)
class TableRows:
    """The treatments, the random units, and the user's own hypotheses. One in neither dict needs several strata."""

    table: StrataTable
    nulls: list[MeansNull] = field(default_factory=list)
    lines: dict[Null, Line] = field(default_factory=dict)
    """Of those that are tested in one stratum."""
    of_units: dict[Null, ExpectedSquare] = field(default_factory=dict)

    def expectations(self, of_units: Expectations) -> Expectations:
        """Those of the units, with a row for each treatment before them."""
        table = self.table
        line_of = {line.plain.factors: line for line in self.lines.values()}
        rows = []
        for factors, name in table.names.items():
            line = line_of.get(factors)
            if line is None:
                rows.append(ExpectedSquare(name, factors, 0, {}, (), variance("Residual")))
                continue
            mixed_in = [other.factors for other in entering(line.share, table.strata.treatments)]
            fixed = tuple(other for term, other in table.names.items() if contains(term, factors) or term in mixed_in)
            expression = expectation(table.strata, line.variances, fixed)
            rows.append(ExpectedSquare(name, factors, line.share.df, line.variances, fixed, expression))
        return replace(of_units, rows=told_apart((*rows, *of_units.rows)))


def table_rows(table: StrataTable, estimates: Estimates, of_units: Expectations, own: Sequence[MeansNull]) -> TableRows:
    rows = TableRows(table)

    def add(line: Line | None, otherwise: MeansNull) -> None:
        rows.nulls.append(line.null if line else otherwise)
        if line:
            rows.lines[line.null] = line

    for plain in table.plain:
        lines = table.lines_of(plain)
        if not table.is_stated:
            add(lines[-1] if lines else None, without_df(plain))
        elif len(lines) > 1 and sum(line.share.df for line in lines) == plain.df:
            # The strata share out its df, as when half of an interaction is confounded with blocks.
            add(lines[-1], plain)
        else:
            add(_line_for_whole(lines, estimates), plain)

    for square in of_units.rows:
        if square.df:
            text, form = no_variance_claim(square.term, table.strata.mean_model.formula.response)
            null = LinearNull(square.term, square.factors, df=square.df, text=text, form=form, rows=np.empty((0, 0)))
            rows.nulls.append(null)
            rows.of_units[null] = square

    for plain in own:
        add(_line_for_whole(table.stated_lines(plain), estimates), plain)
    return rows


def _line_for_whole(lines: Sequence[Line], estimates: Estimates) -> Line | None:
    """The last stratum that can test all of a stated hypothesis, if it needs no help from later ones.

    After a subplot is lost, the whole plots alone can estimate the varieties' means only by dropping the damaged one.
    The estimates from several strata keep it.
    """
    whole = [line for line in lines if line.share.df == line.plain.df]
    return whole[-1] if whole and estimates.come_from(whole[-1].share) else None
