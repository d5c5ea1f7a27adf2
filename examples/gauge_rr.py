"""A gauge R&R study: three operators measure ten parts twice each (Lawson, 2014). Three readings are left out."""

import pandas as pd

import symanova as sa

data = pd.read_csv(sa.example("gauge")).drop([0, 1, 17])
fit = sa.components("y ~ part*oper", data, gauge="part", tolerance=2.0)
print(fit)
fit.save("gauge.png")

# The null hypothesis is that the gauge is unfit: its standard deviation is 30% or more of the total.
GAUGE = "var(oper) + var(part:oper) + var(Residual)"
unfit = fit.test(f"{GAUGE} >= 0.3^2 * (var(part) + {GAUGE})")
print(f"\nThe gauge takes 30% or more of the study variation: p = {unfit.pvalue:.4f}")
