"""From a file to a finished report: the table, its checks, and the comparisons."""

import symanova as sa

data = sa.example("genotype")
table = sa.anova("Wt ~ Mother*Litter", data, type=3)
print(table.checks)
table.save("table.html")

comparisons = sa.compare("Wt ~ Mother*Litter", data, term="Mother", standardized=True)
print({mean.levels["Mother"]: mean.letters for mean in comparisons.means})
comparisons.save("comparisons.html")
