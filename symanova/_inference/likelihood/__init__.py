"""Restricted maximum likelihood for any covariance: the data's blocks, the objective, its maximum and its tests."""
