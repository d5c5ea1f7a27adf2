# Analyses each design in a folder with aov. It is run by make_strata.py, which writes the designs.
folder <- commandArgs(trailingOnly = TRUE)[1]
calls <- read.csv(file.path(folder, "calls.csv"), colClasses = "character")
rows <- lapply(seq_len(nrow(calls)), function(k) {
  d <- read.csv(file.path(folder, paste0(k, ".csv")))
  factors <- setdiff(names(d), c("x", "y"))
  d[factors] <- lapply(d[factors], factor)
  tables <- summary(suppressWarnings(aov(as.formula(calls$formula[k]), d)))
  do.call(rbind, lapply(seq_along(tables), function(stratum) {
    table <- tables[[stratum]][[1]]
    data.frame(
      design = calls$design[k], stratum = stratum, term = trimws(rownames(table)), df = table$Df,
      ss = signif(table$`Sum Sq`, 11), p = if (is.null(table$`Pr(>F)`)) NA else signif(table$`Pr(>F)`, 9)
    )
  }))
})
write.csv(do.call(rbind, rows), file.path(folder, "aov.csv"), row.names = FALSE)
