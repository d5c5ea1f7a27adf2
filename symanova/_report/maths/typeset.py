"""From SymPy to the tree of `maths`, in the order and the notation that a textbook would use."""

from math import lcm

import sympy as sp

from symanova._derivation.algebra.statements import Statement
from symanova._derivation.algebra.symbols import DOT, Label
from symanova._report.maths import tree
from symanova._report.maths.names import INVERSE, MINUS, TWO, set_name
from symanova._report.maths.ordering import factor_key, parameter_key, term_key
from symanova._report.maths.tree import COMMA, Fenced, Fraction, Leaf, Node, Scripts, is_sum, joined, row

_RELATIONS = {"=": "=", "<=": "≤", ">=": "≥", "~": "∼"}


def _operator(text: str) -> Node:
    return Leaf(text, "operator")


def _words(text: str) -> Node:
    return Leaf(text, "text")


class Typesetter:
    """Fractions with a denominator above `longest` are rounded, and `rounded` says whether any was."""

    def __init__(self, longest: int = 9999) -> None:
        self.longest, self.rounded = longest, False

    def statement(self, statement: Statement) -> Node:
        parts = [joined([self(side) for side in statement.sides], _operator(_RELATIONS[statement.relation]))]
        for words, indices in (
            ("equal for all ", statement.varying),
            ("for each " if statement.varying else "for all ", statement.each),
        ):
            if indices:
                lead = [COMMA, _words(f" {words}")] if len(parts) > 1 else [tree.GAP, _words(words)]
                parts += [*lead, joined([self(index) for index in indices])]
        return row(*parts)

    def __call__(self, value: sp.Expr) -> Node:
        if isinstance(value, Statement):
            return self.statement(value)
        value = sp.S(value) if isinstance(value, int | float) else value
        for kind in type(value).__mro__:
            if method := getattr(self, f"_{kind.__name__}", None):
                return method(value)
        raise TypeError(f"No typesetting for {type(value).__name__}.")

    def _call(self, name: Node, *arguments: Node, marks: str = "()") -> Node:
        return row(name, Fenced(joined(arguments), marks))

    def _factor(self, value: sp.Basic) -> Node:
        node = self(value)
        return Fenced(node) if is_sum(node) else node

    def _Label(self, value: Label) -> Node:
        return _words(value.name)

    def _Symbol(self, value: sp.Symbol) -> Node:
        return set_name(value.name)

    _MatrixSymbol = _Symbol

    def _Indexed(self, value: sp.Indexed) -> Node:
        crowded = any(
            isinstance(index, Label) or (index.is_Integer and len(value.indices) > 1) for index in value.indices
        )
        return set_name(value.base.name, tuple(Leaf("·") if i == DOT else self(i) for i in value.indices), crowded)

    def _decimal(self, value: float, digits: int) -> Node:
        mantissa, _, exponent = f"{abs(value):.{digits}g}".partition("e")
        power: list[Node] = (
            [Leaf("×", "sign"), Scripts(Leaf("10", "number"), None, self(int(exponent)))] if exponent else []
        )
        return row(*([MINUS] if value < 0 else []), Leaf(mantissa, "number"), *power)

    def _Float(self, value: sp.Float) -> Node:
        return self._decimal(float(value), 10 if float(f"{float(value):.9g}") == float(value) else 5)

    def _Rational(self, value: sp.Rational) -> Node:
        if value.q > self.longest:
            self.rounded = True
            return self._decimal(float(value), 4)
        top = Leaf(str(abs(value.p)), "number")
        return row(
            *([MINUS] if value < 0 else []), top if value.q == 1 else Fraction(top, Leaf(str(value.q), "number"))
        )

    def _Add(self, value: sp.Add) -> Node:
        terms = sorted(value.args, key=term_key)
        positive = [place for place, term in enumerate(terms) if not term.could_extract_minus_sign()]
        terms.insert(0, terms.pop(positive[0] if positive else 0))
        split = [term.as_coeff_Mul() if term.is_commutative else (sp.S.One, term) for term in terms]
        linear = all(c.is_Rational and isinstance(rest, sp.Indexed | sp.Symbol) for c, rest in split)
        common = lcm(*(c.q for c, _ in split)) if linear and all(c.q > 1 for c, _ in split) else 1
        if 1 < common <= self.longest:
            return Fraction(self._signed([term * common for term in terms]), Leaf(str(common), "number"))
        if linear and any(c.q > self.longest for c, _ in split):
            self.rounded = True
            terms = [
                term if c.q == 1 else float(f"{float(c):.4g}") * rest
                for term, (c, rest) in zip(terms, split, strict=True)
            ]
        return self._signed(terms)

    def _signed(self, terms: list[sp.Expr]) -> Node:
        parts = [self(terms[0])]
        for term in terms[1:]:
            negative = term.could_extract_minus_sign()
            parts += [_operator("−" if negative else "+"), self._factor(-term if negative else term)]
        return row(*parts)

    _MatAdd = _Add

    def _product(self, factors: list[sp.Expr]) -> Node:
        ordered = sorted(factors, key=factor_key)
        if len(ordered) == 1:
            return self(ordered[0])
        parts = (
            Fenced(self(f)) if isinstance(f, sp.Sum) and f is not ordered[-1] else self._factor(f) for f in ordered
        )
        return row(*parts) if ordered else self(1)

    def _Mul(self, value: sp.Expr) -> Node:
        coefficient, factors = value.as_coeff_mul(rational=False) if value.is_Mul else (sp.S.One, (value,))
        top, bottom = [], []
        for factor in factors:
            if factor.is_Pow and factor.exp.is_negative:
                bottom.append(factor.base if factor.exp == -1 else sp.Pow(factor.base, -factor.exp))
            elif factor != 1:
                top.append(factor)
        size = abs(coefficient)
        if size.is_Rational and size.q <= self.longest:
            top, bottom = top + [sp.Integer(size.p)] * (size.p != 1), bottom + [sp.Integer(size.q)] * (size.q != 1)
        else:
            top.append(size)
        sign = [MINUS] if coefficient < 0 else []
        if not bottom:
            whole = self._product(top)
            return row(*sign, Fenced(whole) if sign and is_sum(whole) else whole)
        # An effect reads best after its coefficient, not inside the fraction.
        after = [f for f in top if parameter_key(f) is not None and len(top) > 1]
        fraction = Fraction(self._product([f for f in top if f not in after]), self._product(bottom))
        return row(*sign, fraction, *map(self, after))

    def _raised(self, base: Node, power: Node, simple: bool) -> Node:
        if isinstance(base, Scripts) and base.above is None and simple:
            return Scripts(base.base, base.below, power)
        return Scripts(base if simple and not isinstance(base, Scripts) else Fenced(base), None, power)

    def _Pow(self, value: sp.Pow) -> Node:
        if value.exp.is_negative:
            return self._Mul(value)
        if value.exp == sp.S.Half:
            return tree.Root(self(value.base))
        base = self(value.base)
        if isinstance(base, Scripts) and base.above == TWO and isinstance(value.base, sp.Symbol | sp.Indexed):
            return Scripts(base.base, base.below, self(2 * value.exp))
        return self._raised(base, self(value.exp), isinstance(value.base, sp.Symbol | sp.Indexed))

    def _Sum(self, value: sp.Sum) -> Node:
        factors = sp.Mul.make_args(value.function)
        apart = [f for f in factors if f.is_Add and isinstance(1 - f, sp.KroneckerDelta)]
        signs = []
        for index, start, end in reversed(value.limits):
            other = [i for f in apart if index in (1 - f).args for i in (1 - f).args if i != index]
            condition = row(self(index), Leaf("≠" if other else "=", "sign"), self(other[0] if other else start))
            signs.append(tree.Summation(self(index), condition, self(end), bool(other)))
        return row(*signs, self._factor(sp.Mul(*(f for f in factors if f not in apart))))

    def _Times(self, value: sp.Expr) -> Node:
        return row(*map(self._factor, value.args))

    def _Plus(self, value: sp.Expr) -> Node:
        return self._signed(list(value.args))

    def _Over(self, value: sp.Expr) -> Node:
        body, *limits = value.args
        signs = (tree.Summation(self(i), row(self(i), Leaf("=", "sign"), self(a)), self(b)) for i, a, b in limits)
        return row(*signs, self._factor(body))

    def _Equality(self, value: sp.Eq) -> Node:
        return row(self(value.lhs), _operator("="), self(value.rhs))

    def _KroneckerDelta(self, value: sp.Expr) -> Node:
        return Fenced(row(self(value.args[0]), Leaf("=", "sign"), self(value.args[1])), "[]")

    def _MinMaxBase(self, value: sp.Expr) -> Node:
        return self._call(Leaf(type(value).__name__.lower(), "name"), *map(self, value.args))

    def _chance(self, left: Node, relation: str, right: sp.Expr) -> Node:
        return self._call(Leaf("Pr", "name"), row(left, _operator(relation), self(right)), marks="{}")

    def _Chi2(self, value: sp.Expr) -> Node:
        return Scripts(Leaf("χ"), self(value.args[0]), TWO)

    def _SurvivalF(self, value: sp.Expr) -> Node:
        return self._chance(Scripts(Leaf("F"), joined([self(df) for df in value.args[:2]])), ">", value.args[2])

    def _SurvivalChi2(self, value: sp.Expr) -> Node:
        return self._chance(self._Chi2(value), ">", value.args[1])

    def _CdfChi2(self, value: sp.Expr) -> Node:
        return self._chance(self._Chi2(value), "≤", value.args[1])

    def _SurvivalRange(self, value: sp.Expr) -> Node:
        return self._chance(Scripts(Leaf("range", "name"), self(value.args[0])), ">", value.args[1])

    def _Prob(self, value: sp.Expr) -> Node:
        first, second = value.args
        return self._chance(self(second), "≤", first) if first.is_number else self._chance(self(first), "≥", second)

    def _Mean(self, value: sp.Expr) -> Node:
        return self._call(Leaf("E", "name"), self(value.args[0]), marks="[]")

    def _Reduction(self, value: sp.Expr) -> Node:
        first, *others = map(self, value.args)
        return self._call(Leaf("R"), row(first, Leaf("|", "sign"), joined(others)) if others else first)

    def _Explained(self, value: sp.Expr) -> Node:
        return self._call(Leaf("R"), *map(self, value.args))

    def _Function(self, value: sp.Expr) -> Node:
        name = type(value).__name__
        return self._call(Leaf(name) if len(name) == 1 else Leaf(name.lower(), "name"), *map(self, value.args))

    def _Misfit(self, value: sp.Expr) -> Node:
        k, y = self(value.args[0]), set_name("y_bar")
        inner = row(k, Scripts(Leaf("W"), None, INVERSE), self._raised(k, tree.PRIME, True))
        return row(Scripts(Fenced(row(k, y)), None, tree.PRIME), Scripts(Fenced(inner), None, INVERSE), k, y)

    def _Fit(self, value: sp.Expr) -> Node:
        d, y, w = self(value.args[0]), set_name("y_bar"), Leaf("W")
        turned = self._raised(d, tree.PRIME, True)
        return row(Scripts(y, None, tree.PRIME), w, d, Scripts(Fenced(row(turned, w, d)), None, INVERSE), turned, w, y)

    def _MatMul(self, value: sp.MatMul) -> Node:
        return row(*(MINUS if part == -1 else self._factor(part) for part in value.args))

    def _Transpose(self, value: sp.Expr) -> Node:
        return self._raised(self(value.arg), tree.PRIME, isinstance(value.arg, sp.MatrixSymbol))

    def _Inverse(self, value: sp.Expr) -> Node:
        return self._raised(self(value.arg), INVERSE, isinstance(value.arg, sp.MatrixSymbol))

    def _Trace(self, value: sp.Expr) -> Node:
        return self._call(Leaf("tr", "name"), self(value.arg))

    def _Identity(self, value: sp.Expr) -> Node:
        return Scripts(Leaf("I"), self(value.rows))

    def _OneMatrix(self, value: sp.Expr) -> Node:
        return Scripts(Leaf("1", "number"), self(value.rows))

    def _KroneckerProduct(self, value: sp.Expr) -> Node:
        return joined([self._factor(part) for part in value.args], _operator("⊗"))

    _Kronecker = _KroneckerProduct

    def _MatrixBase(self, value: sp.MatrixBase) -> Node:
        return Fenced(tree.Grid(tuple(tuple(map(self, line)) for line in value.tolist())), "[]")
