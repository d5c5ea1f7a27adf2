"""Any covariance, fitted by REML. The likelihood itself is in `_inference/likelihood`.

assembling   From a task to the problem, with what to try if its fit fails.
model        The error model: its tests and estimates.
notes        What is said of a fit and of its tests.
truth        The variance parameters that a study is simulated from.
simulation   The simulated studies, each fitted afresh.
"""
