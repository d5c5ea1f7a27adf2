# Writes the values that tests/inference/test_repeated.py compares with. Run from the project's root:
#   Rscript tests/peers/make_repeated.R
suppressMessages(library(afex))
d <- read.csv("symanova/_examples/obrien_kaiser.csv")
rows <- lapply(2:3, function(type) {
  fit <- suppressMessages(aov_car(value ~ treatment * gender + Error(id / (phase * hour)), d, type = type))
  gg <- anova(fit, correction = "GG")
  hf <- suppressWarnings(anova(fit, correction = "HF"))
  data.frame(type = type, term = rownames(gg), f = gg$F, df = gg$`den Df`, gg = gg$`Pr(>F)`, hf = hf$`Pr(>F)`, ges = gg$ges)
})
write.csv(do.call(rbind, rows), "tests/peers/afex.csv", row.names = FALSE)
