"""The type of the option `rng`, for public signatures. It is apart from the checks, which must not import NumPy."""

import numpy as np

Seed = int | np.random.Generator | None
