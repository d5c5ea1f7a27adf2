"""The strata as the records that users get."""

from dataclasses import replace

from symanova._derivation.hypotheses.public import published
from symanova._derivation.squares.strata import ShownStrata, Stratum, StratumResidual, StratumRow
from symanova._inference.unit_strata.notes import on_every_stratum
from symanova._inference.unit_strata.ratios import Line, StrataTable
from symanova._inference.unit_strata.squares import coefficients_of_stratum, expectation


def _row(line: Line, *, with_data: bool) -> StratumRow:
    row = StratumRow(
        term=line.plain.term,
        factors=line.plain.factors,
        df=line.share.df,
        efficiency=line.share.efficiency,
        hypothesis=published(line.null),
    )
    if not with_data:
        return row
    test = line.test
    return replace(row, ss=test.ss, statistic=test.statistic, pvalue=test.pvalue.value if test.pvalue else None)


def published_strata(table: StrataTable, *, with_data: bool) -> ShownStrata:
    strata = []
    for stratum in table.strata.shown:
        residual = StratumResidual(stratum.residual_df, table.residual_ss[stratum] if with_data else None)
        variances = coefficients_of_stratum(stratum)
        strata.append(
            Stratum(
                term=stratum.name,
                factors=stratum.unit.term if stratum.unit else (),
                df=stratum.df,
                rows=tuple(_row(line, with_data=with_data) for line in table.lines_in(stratum)),
                residual=residual if stratum.residual_df else None,
                variances=variances,
                expression=expectation(table.strata, variances),
            )
        )
    return ShownStrata(tuple(strata), tuple(on_every_stratum(table)))
