"""Give each product of covariates, and each power in a polynomial, a variable of its own."""

from dataclasses import replace
from functools import reduce
from itertools import product

from symanova._design.formula import Formula, Term
from symanova._design.structure import meet, without
from symanova._design.transforms import Transform


def single_columns(formula: Formula, covariates: Term) -> tuple[Formula, Term]:
    """The same model with at most one covariate in a term, and its covariates."""
    derived, written, places = dict(formula.derived), dict[str, Term](), dict(formula.places)

    def add(name: str, transform: Transform, source: Term) -> str:
        derived[name], written[name] = transform, source
        places.setdefault(name, places[source[0]])
        return name

    def columns(name: str) -> list[str]:
        own = formula.derived.get(name)
        if own is None or own.kind not in ("poly", "raw"):
            return [name]
        return [add(f"{name}[{k}]", replace(own, value=k), (name,)) for k in range(1, int(own.value) + 1)]

    def split(term: Term) -> list[Term]:
        slopes, found = meet(term, covariates), []
        for names in product(*map(columns, slopes)):
            parts = [Transform("column", column=name) for name in names]
            own = (
                [add(":".join(names), reduce(lambda a, b: Transform("*", (a, b)), parts), slopes)]
                if len(names) > 1
                else names
            )
            found.append(tuple(name for name in places if name in (*without(term, slopes), *own)))
        return found

    terms = {new: term for term in formula.terms for new in split(term)}
    effects = tuple(replace(e, terms=tuple(new for term in e.terms for new in split(term))) for e in formula.slopes)
    if not written:
        return formula, covariates
    variables = tuple(name for name in places if any(name in term for term in terms))
    random = frozenset(new for new, term in terms.items() if term in formula.random)
    found = replace(
        formula,
        variables=variables,
        terms=(*terms,),
        random=random,
        places=places,
        slopes=effects,
        derived=derived,
        written=written,
    )
    return found, meet(found.columns, (*covariates, *written))
