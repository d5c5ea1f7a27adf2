# Writes the values that tests/analysis/test_peers.py compares with. Run from the project's root:
#   Rscript tests/peers/make_values.R
suppressMessages({library(car); library(emmeans); library(lmerTest)})
options(contrasts = c("contr.sum", "contr.poly"), digits = 15)
load <- function(name) read.csv(file.path("symanova/_examples", paste0(name, ".csv")), stringsAsFactors = TRUE)
moore <- load("moore"); genotype <- load("genotype"); fiber <- load("fiber"); oats <- load("oats"); quine <- load("quine")
oats$nitro <- factor(oats$nitro)

rows <- list()
keep <- function(case, grid, adjust) {
  s <- as.data.frame(summary(grid, infer = TRUE, adjust = adjust))
  rows[[length(rows) + 1]] <<- data.frame(case, adjust, estimate = s$estimate, se = s$SE, df = s$df,
                                          lower = s$lower.CL, upper = s$upper.CL, p = s$p.value)
}
crossed <- lm(conformity ~ partner.status * fcategory, moore)
litters <- lm(Wt ~ Mother * Litter, genotype)
for (adjust in c("tukey", "scheffe", "holm", "none")) {
  keep("moore", pairs(emmeans(crossed, "fcategory")), adjust)
  keep("genotype", pairs(emmeans(litters, "Mother")), adjust)
}
keep("moore by", pairs(emmeans(crossed, "fcategory", by = "partner.status")), "tukey")
keep("moore cells", pairs(emmeans(crossed, c("fcategory", "partner.status"))), "tukey")
keep("moore counts", pairs(emmeans(crossed, "fcategory", weights = "cells")), "tukey")
keep("genotype control", contrast(emmeans(litters, "Mother"), "trt.vs.ctrl", ref = 4), "holm")
keep("genotype own", contrast(emmeans(litters, "Mother"), list(own = c(0.5, 0.5, 0, -1))), "none")
keep("genotype additive", pairs(emmeans(lm(Wt ~ Mother + Litter, genotype), "Mother")), "tukey")
keep("fiber", pairs(emmeans(lm(strength ~ machine * diameter, fiber), "machine")), "tukey")
plots <- lmer(yield ~ Variety * nitro + (1 | Block / Variety), oats)
keep("oats", pairs(emmeans(plots, "Variety", lmer.df = "satterthwaite")), "tukey")
keep("oats by", pairs(emmeans(plots, "Variety", by = "nitro", lmer.df = "satterthwaite")), "tukey")
teeth <- transform(load("orthodont"), age = factor(age))
jaws <- lmer(distance ~ Sex * age + (1 | Subject), teeth)
keep("unequal groups", pairs(emmeans(jaws, "Sex", by = "age", lmer.df = "satterthwaite")), "tukey")
additive <- lmer(yield ~ Variety + nitro + (1 | Block / Variety), oats)
keep("oats additive", pairs(emmeans(additive, "Variety", by = "nitro", lmer.df = "satterthwaite")), "tukey")
write.csv(do.call(rbind, rows), "tests/peers/emmeans.csv", row.names = FALSE)

tables <- list()
add <- function(data, formula, types) for (type in types) {
  fit <- lm(as.formula(formula), get(data))
  a <- if (type == 1) anova(fit) else Anova(fit, type = type)
  a <- a[!rownames(a) %in% c("(Intercept)", "Residuals"), ]
  tables[[length(tables) + 1]] <<- data.frame(data, formula, type, term = rownames(a), df = a$Df, ss = a$`Sum Sq`, p = a$`Pr(>F)`)
}
add("moore", "conformity ~ partner.status*fcategory", 1:3)
add("genotype", "Wt ~ Mother*Litter", 1:3)
add("quine", "Days ~ Eth*Sex*Age", 1:3)
add("quine", "Days ~ Eth*Age*Lrn", 1:2)
add("fiber", "strength ~ machine + diameter", 1:3)
add("fiber", "strength ~ machine*diameter", 1:3)
write.csv(do.call(rbind, tables), "tests/peers/car.csv", row.names = FALSE)
