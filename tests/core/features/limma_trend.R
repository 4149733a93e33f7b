# Prints the values in test_limma_trend.py. Run: Rscript limma_trend.R
library(limma)
p <- 1000
i <- seq_len(p)
level <- 4 + 8 * (i - 0.5) / p
spread <- sqrt(exp(-0.4 * (level - 8)) * 5 / qchisq(0.02 + 0.96 * ((i * 0.6180339887) %% 1), 5))
noise <- qnorm(matrix(((seq_len(8 * p)^2 * 7919) %% 100003 + 0.5) / 100003, p, 8))
x <- level + 0.3 * spread * noise
fit <- eBayes(lmFit(x, cbind(1, rep(0:1, each = 4))), trend = TRUE)
shown <- seq(50, p, 100)
cat(format(packageVersion("limma")), "\n")
for (values in list(fit$df.prior, fit$s2.prior[shown], fit$t[shown, 2],
                    topTable(fit, 2, Inf, sort.by = "none", confint = TRUE)$CI.R[shown])) {
  cat(signif(values, 6), sep = ", ")
  cat("\n")
}
