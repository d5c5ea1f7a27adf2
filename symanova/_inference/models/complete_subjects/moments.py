"""The F ratio of a hypothesis on complete subjects, and the two df that match its moments.

The ratio is F = SS / e, where SS is the hypothesis's sum of squares, and e estimates the mean that SS has if the
hypothesis is true. Each is a weighted sum of chi-squares, and is taken for the multiple of one chi-square that has the
same mean and variance. That one has 2 mean^2 / variance df. So both df below are e^2 over half a variance.

For a product of contrasts U and M, let U_i be the rows of U that belong to group i. With sums over the groups i and j:

    p_i  = tr(U_i'U_i)                  o_ij = tr(U_i'U_i U_j'U_j)
    t_1i = tr(S_i)                      t_2i = tr(S_i^2)
    SS   = tr(H)                        e    = sum p_i t_1i

    z    = e^2 + sum p_i^2 (a_i - t_1i^2)
    f    = z / (sum o_ij tr(S_i S_j) + sum o_ii (b_i - t_2i))
    nu   = z / sum p_i^2 b_i / nu_i

Here a_i and b_i estimate (tr Sigma_i)^2 and tr(Sigma_i^2), and the corrections differ only in how:

    hf     Without bias, but with b_i at least a_i / d. This is the printed form for Huynh and Feldt's df.
    gg     By t_1i^2 and t_2i. Then z = e^2, and the second sum in f is 0.
    none   As for gg, once each S_i is replaced by the spherical t_1i I / d. Then tr(S_i S_j) = t_1i t_1j / d.

With one group, p = o = q. Then e = q t_1, and the df are epsilon q d and epsilon nu_1 d, with epsilon = a / (d b).
Those are the formulas printed for one covariance, which so need no code of their own.

For a mixed hypothesis, let A_s be the d by k coefficients of row s. No sphericity is assumed, and no bias is removed:

    C    = sum A_s' S_i A_s, over all the rows, each with the S_i of its group
    B_i  = sum A_s A_s', over the rows of group i
    e    = tr(C) = sum tr(S_i B_i)
    f    = e^2 / tr(C^2)
    nu   = e^2 / sum tr(B_i S_i B_i S_i) / nu_i

The printed B_i and S_i are over the occasions, and these are over the columns of M. The traces are the same.
tests/printed/complete_subjects.py evaluates the printed formulas on data, and compares them with these.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from symanova._derivation.algebra.spaces import Floats
from symanova._design.classes import Codes
from symanova._inference.models.complete_subjects.contrasts import Contrasts, Errors
from symanova._inference.models.complete_subjects.sphericity import squared_traces


class MatchedMoments(NamedTuple):
    """Each has the shape (...): one number for a study."""

    expected_ss: Floats
    """e."""
    df_numerator: Floats
    """f."""
    df_error: Floats
    """nu."""

    def pvalue(self, ss: Floats) -> Floats:
        return special.fdtrc(self.df_numerator, self.df_error, ss / self.expected_ss)


def sum_of_squares(contrasts: Contrasts, deviations: Floats) -> Floats:
    """SS, of the shape (...). `deviations` is (..., rows, occasions): Y, less a mean that meets the hypothesis."""
    values = np.einsum("sdk,...sd->...k", contrasts.coefficients, deviations @ contrasts.within)
    return (values**2).sum(axis=-1)


def correction_made(asked: str, contrasts: Contrasts, errors: Errors) -> str:
    """One contrast within subjects needs none. Huynh and Feldt's needs two df, and otherwise falls back."""
    if contrasts.d == 1:
        return "none"
    if asked == "hf" and errors.df.min() < 2:
        return "gg"
    return asked


def moments_of(contrasts: Contrasts, errors: Errors, group_of_row: Codes, correction: str) -> MatchedMoments:
    """`correction` is the one that was asked for: 'gg', 'hf' or 'none'. A mixed hypothesis ignores it."""
    members = [group_of_row == group for group in range(len(errors.df))]
    if contrasts.between is None:
        return _of_mixed([contrasts.coefficients[rows] for rows in members], errors)
    between = [contrasts.between[rows] for rows in members]
    grams = np.array([u_i.T @ u_i for u_i in between])
    return _of_product(grams, errors, correction_made(correction, contrasts, errors))


def _of_product(grams: Floats, errors: Errors, correction: str) -> MatchedMoments:
    """`grams` holds each U_i'U_i, and is (G, q, q)."""
    p = np.einsum("gii->g", grams)  # (G,)
    o = np.einsum("gij,hij->gh", grams, grams)  # (G, G)

    s = errors.covariances  # (..., G, d, d)
    d = s.shape[-1]
    t_1 = np.einsum("...ii->...", s)  # (..., G)
    if correction == "none":
        s = t_1[..., None, None] * np.eye(d) / d
    a, b = squared_traces(s, errors.df, unbiased=correction == "hf")  # Each (..., G).

    # tr(S_i S_j), (..., G, G). To put b_i for t_2i on its diagonal is to add the second sum in f.
    traces_of_pairs = np.einsum("...gij,...hij->...gh", s, s)
    diagonal = range(len(grams))
    traces_of_pairs[..., diagonal, diagonal] = b

    e = t_1 @ p
    z = e**2 + (a - t_1**2) @ p**2
    f = z / (o * traces_of_pairs).sum(axis=(-1, -2))
    nu = z / (b @ (p**2 / errors.df))
    return MatchedMoments(expected_ss=e, df_numerator=f, df_error=nu)


def _of_mixed(coefficients_by_group: list[Floats], errors: Errors) -> MatchedMoments:
    """Each group has its A_s, as (its rows, d, k)."""
    c_by_group = []
    b_by_group = []
    for group, a in enumerate(coefficients_by_group):
        s_i = errors.covariances[..., group, :, :]
        c_by_group.append(np.einsum("sdk,...de,sel->...kl", a, s_i, a, optimize=True))
        b_by_group.append(np.einsum("sdk,sek->de", a, a))
    c = np.sum(c_by_group, axis=0)  # (..., k, k)
    sb = errors.covariances @ np.array(b_by_group)  # S_i B_i, (..., G, d, d)

    # The trace of the square of X is the sum of the entries of X times those of X'. C is symmetric.
    trace_of_c_squared = (c**2).sum(axis=(-1, -2))
    traces_of_sb_squared = (sb * sb.mT).sum(axis=(-1, -2))  # (..., G)

    e = np.einsum("...gii->...", sb)
    f = e**2 / trace_of_c_squared
    nu = e**2 / (traces_of_sb_squared @ (1 / errors.df))
    return MatchedMoments(expected_ss=e, df_numerator=f, df_error=nu)
