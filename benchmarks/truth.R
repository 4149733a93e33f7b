# limma on a matrix of log2 values with gaps, or voom on counts: every pair of groups.
# Arguments: the matrix, the sheet, the output, and "logs" or "counts".
suppressPackageStartupMessages(library(limma))
arguments <- commandArgs(trailingOnly = TRUE)
x <- as.matrix(read.csv(arguments[1], row.names = 1, check.names = FALSE))
group <- factor(read.csv(arguments[2], row.names = 1)[colnames(x), "group"])
design <- model.matrix(~ 0 + group)
colnames(design) <- levels(group)
if (arguments[4] == "counts") {
  logs <- log(x[apply(x > 0, 1, all), ])
  x <- voom(x, design, lib.size = 1e6 * exp(apply(logs - rowMeans(logs), 2, median)))
}
fit <- lmFit(x, design)
tables <- apply(combn(levels(group), 2), 2, function(pair) {
  contrast <- (levels(group) == pair[2]) - (levels(group) == pair[1])
  own <- suppressWarnings(eBayes(contrasts.fit(fit, contrast), trend = arguments[4] == "logs"))
  data.frame(
    reference = pair[1], target = pair[2], feature = rownames(own),
    difference = own$coefficients[, 1], q_value = p.adjust(own$p.value[, 1], "BH")
  )
})
write.csv(do.call(rbind, tables), arguments[3], row.names = FALSE)
