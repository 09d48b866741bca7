# Plackett-Luce as a Cox model with a stratum a comparison: Rscript coxph.R TABLE EXACT [TOL].
# Like contestants.py: with a tolerance it fits once, and without it finds the loosest that serves.
library(survival)
arguments <- commandArgs(trailingOnly = TRUE)
table <- read.csv(arguments[1])
exact <- scan(arguments[2], quiet = TRUE)
n <- max(table$item) + 1
formula <- reformulate(
  c("factor(item)", grep("^x", names(table), value = TRUE), "strata(comparison)"),
  "Surv(rank, rep(1, nrow(table)))"
)

attempt <- function(tol) {
  control <- coxph.control(eps = tol, toler.chol = tol / 100, iter.max = 100)
  seconds <- system.time(found <- coef(coxph(formula, table, control = control)), FALSE)[["elapsed"]]
  u <- c(0, found[seq_len(n - 1)])
  c(tol, seconds, max(abs(c(u - mean(u), found[-seq_len(n - 1)]) - exact)))
}

for (tol in if (length(arguments) > 2) as.numeric(arguments[3]) else 10^-(2:14)) {
  best <- attempt(tol)
  if (best[3] <= 1e-6) break
}
if (length(arguments) == 2) best[2] <- median(replicate(5, attempt(tol)[2]))
cat(sprintf('{"tol": %g, "seconds": %g, "error": %g}\n', best[1], best[2], best[3]))
