"""Repeated measures in which every subject has every occasion, with any covariance within a subject.

Y has a row for each subject and a column for each occasion. A term's hypothesis is that U'YM has the mean zero, for
contrasts U between subjects and M within them. M picks the error: the term is tested against the variance of those
very contrasts, as in a paired t test. Nothing is iterated. A test passes through:

    subjects     Y is reduced to a few orthonormal rows, as cells reduce observations.
    contrasts    The hypothesis becomes U and M, and each group of subjects gives a covariance S_i of YM.
    moments      The F ratio, and the two df that match its moments.
    sphericity   Mauchly's test and the multivariate tests.
    model        The error model, which calls these in turn and writes the notes.

The letters are those of the printed formulas, in _derivation/statistics/repeated.py. Shapes are given in these sizes:

    rows        The orthonormal rows that stand in for the subjects.
    occasions   The columns of Y.
    G           The groups of subjects that have a covariance each. It is 1 unless the variances are unequal.
    q, d        The columns of U and of M.
    k           The df of the hypothesis, which are q d for a term.
    ...         Leading axes: none for the data, and one for a stack of simulated studies.
"""
