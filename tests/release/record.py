"""Record what a release offers and answers, for test_release.py. Run it once, with that release installed.

python tests/release/record.py tests/release/VERSION.json

The record has three parts: each command's flags, the members of each kind of public object with their parameters, and
the JSON that each of `CALLS` prints. This file runs under old releases too, so it imports nothing private but `main`.
"""

import contextlib
import inspect
import io
import json
import re
import shlex
import sys
from pathlib import Path

import symanova as sa
from symanova._cli.main import main

MOORE = "'conformity ~ partner.status*fcategory' example:moore"
OATS = "'yield ~ Variety*nitro + (1|Block/Variety)' example:oats"
GROWTH = "growth 'distance ~ age' example:orthodont --subject Subject --group Sex"
SLEEP = "'Reaction ~ Days + (Days|Subject)' example:sleepstudy --covariates Days"
VISITS = "'distance ~ Sex*age' example:orthodont --subject Subject"
CALLS = [
    f"anova {MOORE} --type 1 --hypothesis 'mean(fcategory=low) = mean(fcategory=high) + 1'",
    f"anova {MOORE} --type 3 --variances unequal",
    f"anova {MOORE} --method bootstrap --weights equal --tol 0.001",
    f"anova {MOORE} --method welch",
    f"anova {MOORE} --sizes random",
    f"anova {MOORE} --sizes random --method limiting --type 1",
    f"anova {MOORE} --compare-types",
    f"anova {OATS}",
    "anova A/B example:ananda --summary --ddof 0 --weights precision --variances unequal",
    "anova 'rating ~ machine*person' example:machines_unbalanced --random person --type 3",
    "anova 'strength ~ machine*diameter' example:fiber --covariates diameter --type 3 --at mean",
    f"compare {MOORE} --term fcategory --by partner.status --adjust scheffe",
    f"compare {MOORE} --term fcategory --control low --variances unequal",
    f"compare {OATS} --term Variety",
    "compare 'strength ~ machine + diameter' example:fiber --covariates diameter",
    "components 'strength ~ batch/cask' example:pastes --random batch --test 'var(batch) <= var(cask)' "
    "--interval 'var(batch)/var(Residual)'",
    "components 'rating ~ machine*person' example:machines_unbalanced --random person",
    f"{GROWTH} --contrast pairwise --powers 1 --value 17,0.5",
    f"{GROWTH} --variances unequal",
    "power A/B example:ananda --runs 200",
    "power A/B --random A --levels A=6,B=3 --replicates 2 --true A=4,A:B=1,Residual=1 --runs 200",
    "derive A*B --show model,ss,projectors,test-variable",
    "derive A*B --levels A=2,B=2 --type 1",
    "derive brand*dose --counts example:searle_counts --type 3",
    "ems A/B --random A,B --levels A=r,B=s --replicates t --test 'var(A) <= var(A:B)'",
    "hasse A*B/C --random C --levels A=2,B=3,C=4 --replicates 2",
    f"anova {OATS} --method kenward-roger",
    f"anova {SLEEP} --method reml",
    "anova 'wl ~ group*time' example:weightloss --wide --type 3 --correction hf",
    f"anova {VISITS} --covariance ar1 --variance-by age",
    f"anova {VISITS} --variances unequal",
    "anova 'log(strength) ~ machine + poly(diameter, 2)' example:fiber",
    "compare 'log(Wt) ~ Mother*Litter' example:genotype --term Mother --standardized",
    "compare 'Wt ~ Mother' example:genotype --adjust dunnett --alternative less",
    "compare 'strength ~ machine*diameter' example:fiber --covariates diameter --slope diameter",
    f"compare {VISITS} --term age --contrast trend",
    "components 'y ~ part*oper' example:gauge --gauge part --tolerance 0.5",
    "components 'y ~ part*oper' example:gauge --icc part --precision",
    "components 'strength ~ (1|batch/cask)' example:pastes --method reml --test 'var(cask) <= 0'",
    f"{GROWTH} --covariance slopes",
    "power 'distance ~ Sex*age' example:orthodont --subject Subject --runs 100",
    "derive 'A*x' --covariates x --type 3",
    "ems A --random A --unbalanced",
]


FLAG_IN_HELP = re.compile(r"^  (?:-\w[^,\n]*, )?--([\w-]+)", re.MULTILINE)
"""At the start of an entry, perhaps after its short form. One that a description only mentions does not match."""


def answer(call):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert main([*shlex.split(call), "--format", "json"]) == 0
    return json.loads(out.getvalue())


def flags(command):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        main([command, "--help"])
    return FLAG_IN_HELP.findall(out.getvalue())


def objects():
    """One of each kind of public object."""
    moore = sa.example("moore")
    design = sa.Design("A*B", counts=[[1, 3], [2, 2]], random="B")
    table = sa.anova("conformity ~ fcategory", moore, hypothesis="mean(fcategory=low) = 10")
    parts = sa.components("strength ~ batch/cask", sa.example("pastes"), random="batch")
    curves = sa.growth("distance ~ age", sa.example("orthodont"), subject="Subject", group="Sex", contrast="pairwise")
    compared = sa.compare("conformity ~ fcategory", moore)
    study = sa.power("A/B", sa.example("ananda"), runs=10, method="classical")
    visits = sa.anova("distance ~ age", sa.example("orthodont"), subject="Subject")
    by_reml = sa.anova("distance ~ age", sa.example("orthodont"), subject="Subject", covariance="ar1")
    gauge = sa.components("y ~ part*oper", sa.example("gauge"), gauge="part").gauge
    mixed = sa.anova("yield ~ nitro + (1|Block)", sa.example("oats"), method="reml")
    return {
        "module": sa,
        "table": table,
        "row": table[0],
        "residual": table.residual,
        "cell": table.cells[0],
        "term hypothesis": table[0].hypothesis,
        "own hypothesis": table[1].hypothesis,
        "derivation": table[0].derivation(),
        "types": table.compare_types(),
        "types row": table.compare_types().rows[0],
        "components": parts,
        "component": parts["batch"],
        "test": parts.test("var(batch) <= 0"),
        "interval": parts.interval("var(batch)"),
        "curves": curves,
        "coefficient": curves.coefficients[0],
        "curve contrast": curves.contrasts[0],
        "comparisons": compared,
        "mean": compared.means[0],
        "comparison": compared.comparisons[0],
        "power": study,
        "power row": study.rows[0],
        "design": design,
        "hypotheses": design.derive(),
        "estimability": design.estimable("mean(A=1) = 0"),
        "ems": design.ems(),
        "ems row": design.ems()["A"],
        "hasse": design.hasse(),
        "hasse node": design.hasse().nodes[0],
        "test variable": design.test_variable("var(B) <= var(A:B)"),
        "checks": table.checks,
        "check": table.checks.normality,
        "sphericity": visits[0].sphericity,
        "multivariate": visits[0].multivariate,
        "multivariate test": visits[0].multivariate.pillai,
        "fit": by_reml.fit,
        "fitted covariance": by_reml.fit.matrices[0],
        "variance parameter": mixed.variance_parameters[0],
        "random effect": mixed.random_effects[0],
        "gauge": gauge,
        "gauge source": gauge.part,
    }


def parameters(member):
    """Each parameter's name, kind and default; None for what cannot be called."""
    if not callable(member) or member in (sa.AnovaTable, sa.Hypothesis, sa.SymanovaError):
        return None
    signature = inspect.signature(member)
    return [[name, parameter.kind.name, repr(parameter.default)] for name, parameter in signature.parameters.items()]


def public_members(instance):
    return {name: parameters(getattr(instance, name)) for name in dir(instance) if not name.startswith("_")}


def interface():
    return {kind: public_members(instance) for kind, instance in objects().items()}


def as_json(record):
    """With a line for each entry of each part, so that two records can be compared line by line."""
    parts = []
    for part, entries in record.items():
        lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        parts.append(f"{json.dumps(part)}: {{\n{lines}\n}}")
    return "{\n" + ",\n".join(parts) + "\n}\n"


def record_release(path):
    commands = dict.fromkeys(call.split()[0] for call in CALLS)
    record = {
        "flags": {command: flags(command) for command in commands},
        "interface": interface(),
        "answers": {call: answer(call) for call in CALLS},
    }
    Path(path).write_text(as_json(record))


if __name__ == "__main__":
    record_release(sys.argv[1])
