"""The analysis of a design with several sizes of unit, stratum by stratum (Nelder, 1965).

units        The units of a design, coarsest first.
treatments   Each fixed term as directions in the space of the fixed model.
unit_cells   The classes of all of them together.
directions   Singular values, and the tolerance that decides every rank.
spaces       The strata, and what each knows of that space.
shares       What part of a term or a hypothesis a stratum can test.
hypotheses   What such a test tests, in words and equations.
ratios       Its F test against the stratum's residual.
squares      A mean square for each random unit, free of the treatments, and all the expectations.
estimates    Each function of the means from the last strata that can estimate it.
rows         Which test becomes each row of the table.
notes        What is said of all that.
published    The records that users get.

Everything works on the stand-in rows of `means/stand_ins.py`, one for each cell and covariate, and no matrix has
those for both its sides.
"""
