"""Restricted maximum likelihood (REML) for any covariance: the data's blocks, the objective, its maximum and its tests.

The model is y ~ N(X beta, V), where V is a function of the variance parameters theta. A fit passes through:

    assembly     The user's model becomes a `Problem`. The modules reduction and patterns compress its rows.
    problem      The form in which V and the data are kept.
    objective    The log-likelihood and its derivatives at one theta, with the help of crossed.
    optimizer    The search for the maximum, in the coordinates of chart, and with boundary to tidy its end.
    parameters   The estimates in the user's units and names.
    wald         Tests of fixed effects.
    profiles     Tests and intervals for variance parameters.

They share this notation, which where it can is that of the printed derivations:

    V = A + ZDZ'   A is block diagonal. Z holds the columns of the crossed random terms, and D is their covariance.
    W = [Z X y]    The dense columns.
    G_k            The derivative of V by theta_k.
    Phi            (X'V^-1 X)^-1, the covariance of the estimate of beta if theta were known.
    P              V^-1 - V^-1 X Phi X'V^-1, the REML projector.
"""
