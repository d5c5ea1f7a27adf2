# Writes the values that tests/inference/test_reml.py compares with. Run from the project's root:
#   Rscript tests/peers/make_mixed.R
suppressMessages(library(lmerTest))
read <- function(name, factors) {
  d <- read.csv(file.path("symanova/_examples", paste0(name, ".csv")))
  d[factors] <- lapply(d[factors], factor)
  d[seq_len(nrow(d)) %% 7 != 3, ]
}
oats <- read("oats", c("Block", "Variety", "nitro"))
sleep <- read("sleepstudy", "Subject")
teeth <- read("orthodont", c("Subject", "Sex"))
machines <- read("machines_unbalanced", c("machine", "person"))
calls <- list(
  list("oats", "yield ~ Variety*nitro + (1|Block/Variety)", oats, ""),
  list("sleepstudy", "Reaction ~ Days + (Days|Subject)", sleep, "Days"),
  list("sleepstudy", "Reaction ~ Days + (Days||Subject)", sleep, "Days"),
  list("orthodont", "distance ~ Sex*age + (1|Subject)", teeth, "age"),
  list("machines_unbalanced", "rating ~ machine + (1|person) + (1|machine:person)", machines, "")
)
control <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10))
rows <- lapply(calls, function(call) {
  fit <- lmer(as.formula(call[[2]]), call[[3]], control = control)
  adjusted <- anova(fit, type = 3, ddf = "Kenward-Roger")
  plain <- anova(fit, type = 3)
  data.frame(
    data = call[[1]], formula = call[[2]], covariates = call[[4]], term = rownames(plain),
    f = adjusted$`F value`, df = adjusted$DenDF, wald = plain$`F value`,
    satterthwaite = ifelse(plain$NumDF == 1, plain$DenDF, NA),
    log_likelihood = as.numeric(logLik(fit)), largest_effect = max(unlist(ranef(fit)))
  )
})
write.csv(do.call(rbind, rows), "tests/peers/lmertest.csv", row.names = FALSE)
