# limma's answer to one question. Standard input holds samples x features as doubles, and then each
# sample's group and age. It prints a q-value for each feature.
suppressPackageStartupMessages(library(limma))
arguments <- commandArgs(trailingOnly = TRUE)
question <- arguments[1]
n <- as.integer(arguments[2])
given <- matrix(readBin(file("stdin", "rb"), "double", 1e7), ncol = n, byrow = TRUE)
x <- head(given, -2)
group <- factor(given[nrow(given) - 1, ])
age <- given[nrow(given), ]
design <- switch(question,
  curve = model.matrix(~ group + splines::ns(age, 3)),
  curves = model.matrix(~ group * splines::ns(age, 3)),
  zero = matrix(1, n),
  model.matrix(~group)
)
fit <- lmFit(x, design)
moderated <- eBayes(fit, trend = question != "zero")
whole <- function(columns) topTable(moderated, columns, Inf, sort.by = "none")$P.Value
margin <- log2(1.5)
p <- switch(question,
  groups = whole(2:ncol(design)),
  beyond = treat(fit, lfc = margin, trend = TRUE)$p.value[, 2],
  within = with(moderated, pt((abs(coefficients[, 2]) - margin) / (stdev.unscaled[, 2] * sqrt(s2.post)), df.total)),
  zero = whole(1),
  whole(ncol(design) - 0:2)
)
cat(p.adjust(p, "BH"))
