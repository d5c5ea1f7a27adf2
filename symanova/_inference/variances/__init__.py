"""Estimates, tests and intervals for variance components.

VarianceModel        model.py         what every model answers
  Profile            profile.py       by the profile of the restricted likelihood
  Generalized        generalized.py   by generalized pivots, which come from
    Pivots           pivots.py        independent mean squares (squares.py), or
    Sequential       sequential.py    the blocks of any design (ordering.py, blocks.py, equations.py)
"""
