"""The public records that fits and tests report."""

from dataclasses import dataclass

from symanova._design.formula import Term


@dataclass(frozen=True)
class VarianceParameter:
    name: str
    """Such as 'Block', 'Days | Subject' or 'Residual'."""
    term: str
    factors: Term
    """Empty for the residual."""
    kind: str
    """'variance', 'covariance' or 'correlation'."""
    estimate: float
    standard_error: float | None
    """None on the boundary."""
    correlation: float | None = None
    """That of a covariance."""


@dataclass(frozen=True)
class FittedCovariance:
    """Of one subject's measurements."""

    group: str | None
    occasions: tuple[str, ...]
    matrix: tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class FitSummary:
    """How a REML fit ended. A fit that does not converge is an error, and has no summary."""

    log_likelihood: float
    aic: float
    """It counts only the variance parameters, as SAS does. Compare it between fits with the same fixed terms."""
    converged: bool
    iterations: int
    boundary: tuple[str, ...]
    """The terms with a variance at zero or a singular covariance matrix."""
    covariance: str | None = None
    """For repeated measures, its structure."""
    matrices: tuple[FittedCovariance, ...] = ()


@dataclass(frozen=True)
class PredictedEffect:
    term: str
    levels: dict[str, str]
    effect: str
    estimate: float


@dataclass(frozen=True)
class Sphericity:
    """Mauchly's test, which needs as many residual df as contrasts, and the two corrections."""

    w: float | None
    pvalue: float | None
    gg: float
    hf: float


@dataclass(frozen=True)
class MultivariateTest:
    value: float
    statistic: float | None
    df_numerator: float
    df_error: float | None
    pvalue: float | None


@dataclass(frozen=True)
class Multivariate:
    """Roy's F is an upper bound, so its p-value is a lower one, unless all four agree."""

    pillai: MultivariateTest
    wilks: MultivariateTest
    hotelling: MultivariateTest
    roy: MultivariateTest
