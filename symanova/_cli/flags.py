"""Every command and flag. A flag has the name of the Python option that it sets."""

import argparse
from typing import Any

from symanova import __version__


def _flag(help: str, metavar: str | None = None, **rest: Any) -> dict[str, Any]:
    return {"help": help, **({"metavar": metavar} if metavar else {}), **rest}


def _switch(help: str) -> dict[str, Any]:
    return _flag(help, action="store_true")


def _repeated(help: str, metavar: str) -> dict[str, Any]:
    return _flag(f"{help} (repeatable)", metavar, action="append")


FLAGS = {
    "type": _flag("type of hypotheses, as in SAS (default 2)", "1|2|3|4"),
    "variances": _flag("whether the variances are equal (default equal)", choices=["equal", "unequal"]),
    "variance-by": _repeated("give each class of these factors its own residual variance", "A,B"),
    "method": _flag(
        "kenward-roger or reml; generalized, bootstrap or welch; with random sizes, box or limiting", "NAME"
    ),
    "weights": _flag("how much each cell counts: equal, counts, precision, proportions or a column", "NAME"),
    "hypothesis": _repeated("a hypothesis of your own, such as 'mean(A=low) = mean(A=high)'", "TEXT"),
    "random": _repeated("the random factors", "A,B"),
    "restricted": _switch("use the restricted mixed model"),
    "covariates": _repeated("the variables that get a slope", "X,Z"),
    "at": _repeated("the covariate values at which groups are compared, or 'mean'", "X=10"),
    "sizes": _flag("whether the cell sizes were fixed or fell out at random", choices=["fixed", "random"]),
    "summary": _switch("the file has a row for each cell, with columns n, mean and sd"),
    "ddof": _flag("a summary's sd has the divisor n - DDOF (default 1)", "0|1", type=int),
    "levels": _repeated("numbers of levels, or symbols; B=2:3 is ragged nesting", "A=2,B=s"),
    "counts": _flag("a table with the factors and n, or a two-way grid of counts", "FILE"),
    "replicates": _flag("the number of observations in every cell, or a symbol", "N"),
    "term": _repeated("the term, such as A or A:B; 'mean' is the grand mean", "TERM"),
    "given": _repeated("the terms to adjust for, in place of a type; the mean is always among them", "B,C"),
    "in": _flag("write the equations in cell means or in effects", choices=["means", "effects"], dest="in_"),
    "show": _repeated("also print any of model, estimable, ss, projectors, test-variable, steps, variances", "PART"),
    "unbalanced": _switch("give each cell a symbolic count"),
    "compare-types": _switch("set the four types side by side, and say why programs disagree"),
    "test": _repeated("a hypothesis on the components, such as 'var(A) <= 2*var(A:B)'", "TEXT"),
    "interval": _repeated("an expression, such as 'var(A)/(var(A) + var(Residual))'", "TEXT"),
    "gauge": _flag("give the gauge R&R table, with this term for the parts", "TERM"),
    "tolerance": _flag("the width of the specification, for a gauge study", "WIDTH", type=float),
    "icc": _flag("give the six intraclass correlations, with this term for the subjects", "TERM"),
    "precision": _switch("give CLSI EP05's repeatability and within-laboratory precision"),
    "level": _flag("confidence level (default 0.95)", "P", type=float),
    "subject": _flag("the column that names the subjects", "COLUMN"),
    "within": _repeated("the occasions, if the formula lacks them or subjects' labels are reused across groups", "A,B"),
    "columns": _repeated(
        "the columns of a wide table that hold the response, perhaps with their levels", "pre,post|a=pre:1,b=pre:2"
    ),
    "independent": _switch("the file has a column for each separate group, and a row is no subject"),
    "correction": _flag("for sphericity, with complete repeated measures (default gg)", choices=["gg", "hf", "none"]),
    "covariance": _flag("within a subject, by REML: unstructured, toeplitz, ar1, compound or slopes", "NAME"),
    "group": _flag("the column that names the groups", "COLUMN"),
    "degree": _flag("degree of the polynomial in time (default 1)", "K", type=int),
    "value": _flag("what the coefficients are tested against (default 0)", "B0,B1"),
    "alternative": _flag("for each test (default two-sided)", choices=["two-sided", "greater", "less"]),
    "powers": _flag("also test that the groups share just these coefficients", "1,2"),
    "contrast": _repeated("'pairwise', in compare 'trend', or a contrast as in the example", "TEXT"),
    "control": _flag("compare every level with this one", "LEVEL"),
    "slope": _flag("compare the slopes on this covariate, in place of the means", "X"),
    "standardized": _switch("also give each difference in standard deviations"),
    "by": _repeated("compare within each level of these factors", "B"),
    "adjust": _flag(
        "for multiplicity: tukey, dunnett, scheffe, holm, bonferroni, sidak, fdr or none (growth: scheffe or none)",
        "NAME",
    ),
    "wide": _switch("the file has a row for each subject, with columns such as y8, y10, y12"),
    "drop-incomplete": _switch("drop subjects that lack a time"),
    "runs": _flag("simulated studies (default 2000)", "N", type=int),
    "alpha": _flag("level of the tests (default 0.05)", "P", type=float),
    "target": _flag("find the sample size that gives this power", "P", type=float),
    "curve": _switch("simulate a range of effect sizes; a picture always does"),
    "true": _repeated("the true variance components", "A=2,Residual=1"),
    "correlation": _flag("between a subject's measurements, for a study of repeated measures", "R", type=float),
    "workers": _flag("threads to simulate on", "N", type=int),
    "tol": _flag("standard error aimed for in a simulated p-value (default 1e-4)", "E", type=float),
    "seed": _flag("seed of the simulation (default 0)", "N", type=int, dest="rng"),
    "derivation": _switch("also print how each test is derived"),
}
_READING = {
    "sheet": _flag("the workbook's sheet, by name or number", "NAME"),
    "encoding": _flag("a text file's encoding, such as cp1252", "NAME"),
    "decimal": _flag("the decimal mark, where the file leaves doubt", ".|,"),
    "missing": _repeated("a spelling of a missing value, in place of the usual ones", "TEXT"),
    "fill-down": _repeated("read a blank in these columns as the value above it", "A,B"),
    "order": _repeated("the order of a factor's levels", "dose=none,low,high"),
    "keep-rows": _switch("rows that look like totals or means are data"),
}
_OUTPUT = {
    "format": _flag("default text, or that of -o's extension", choices=["text", "json", "latex", "markdown", "html"]),
    "standalone": _switch("write LaTeX as a whole document"),
}
_REPEATS = "subject within wide columns independent correction covariance drop-incomplete"
_MODEL = f"type variances variance-by method weights random restricted covariates at {_REPEATS} sizes summary ddof"
_PLAN = "levels counts replicates random restricted"

COMMANDS = {
    "anova": (
        "test each term, and say what each test tests",
        f"{_MODEL} hypothesis compare-types tol seed workers derivation",
        '"conformity ~ partner.status*fcategory" example:moore --type 3 --variances unequal',
    ),
    "derive": (
        "derive hypotheses for a design, with or without levels and counts",
        f"{_PLAN} covariates type term given weights hypothesis in show compare-types",
        '"A*B" --type 2',
    ),
    "ems": (
        "derive expected mean squares and test variables",
        f"{_PLAN} unbalanced type test",
        '"A/B" --random A,B --levels A=r,B=s --replicates t --test "var(A) <= var(A:B)"',
    ),
    "hasse": ("draw the Hasse diagram of a design", _PLAN, '"A*B/C" --random C --levels A=2,B=3,C=4 --replicates 2'),
    "components": (
        "estimate and test variance components",
        "random restricted method covariates variances variance-by gauge tolerance icc precision test interval "
        "level summary ddof tol "
        "seed derivation",
        '"strength ~ batch/cask" example:pastes --random batch --test "var(batch) <= var(batch:cask)"',
    ),
    "growth": (
        "fit and compare growth curves",
        "subject group degree variances covariance method level value alternative powers contrast adjust wide "
        "drop-incomplete tol seed derivation",
        '"distance ~ age" example:orthodont --subject Subject --group Sex --contrast Male=1,Female=-1',
    ),
    "compare": (
        "compare marginal means",
        f"term by contrast control adjust level alternative slope standardized {_MODEL} tol seed derivation",
        '"Wt ~ Mother*Litter" example:genotype --term Mother --contrast "mean(Mother=A) - mean(Mother=J)"',
    ),
    "power": (
        "simulate size and power, and find a sample size",
        "runs alpha target curve type variances variance-by method weights hypothesis sizes covariates at summary "
        "ddof random "
        "restricted levels counts replicates true test correlation group degree tol seed workers " + _REPEATS,
        '"A/B" example:ananda --runs 1000',
    ),
}
_FILES = {"derive": None, "ems": None, "hasse": "?", "power": "?"}


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="symanova",
        description="Says exactly what your ANOVA tests, then tests it properly.",
        epilog=f"example:\n  symanova anova {COMMANDS['anova'][2]}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"symanova {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, (summary, flags, example) in COMMANDS.items():
        file = _FILES.get(name, "required")
        command = commands.add_parser(
            name,
            help=summary,
            usage=f"symanova {name} FORMULA{ {None: '', '?': ' [FILE]'}.get(file, ' FILE') } [options]",
            description=f"{summary[0].upper()}{summary[1:]}.",
            epilog=f"example:\n  symanova {name} {example}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            argument_default=argparse.SUPPRESS,
            allow_abbrev=False,
        )
        command.add_argument("formula", metavar="FORMULA", help="such as 'y ~ A*B' or 'A/B'")
        if file:
            about = "the data: a path, - for standard input, or example:NAME"
            # With nargs="?" argparse would not find a file that follows a flag.
            command.add_argument("data", metavar="FILE", help=about).required = file != "?"
        for flag in flags.split():
            command.add_argument(f"--{flag}", **FLAGS[flag], required=(name, flag) == ("growth", "subject"))
        for title, table in (("reading files", _READING), ("output", _OUTPUT)):
            group = command.add_argument_group(title)
            for flag, settings in table.items():
                group.add_argument(f"--{flag}", **settings)
        group.add_argument(
            "-o", "--output", metavar="FILE", help="write to .txt, .json, .md, .tex, .html, .svg, .png or .pdf"
        )
    return parser
