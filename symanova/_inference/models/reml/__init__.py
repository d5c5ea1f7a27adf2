"""Any covariance, fitted by REML. The likelihood itself is in `_inference/likelihood`."""
