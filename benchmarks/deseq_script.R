# As limma_script.R, with the same arguments, by DESeq2.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(DESeq2))

sheet <- data.table::fread(arguments[2])
counts <- as.matrix(data.table::fread(arguments[1]), rownames = 1)[, sheet[[1]]]
samples <- data.frame(group = factor(make.names(sheet[[arguments[3]]])))
fit <- DESeq(DESeqDataSetFromMatrix(counts, samples, ~group), quiet = TRUE)
pairs <- combn(levels(samples$group), 2)
for (i in seq_len(ncol(pairs))) {
  top <- as.data.frame(results(fit, c("group", pairs[2, i], pairs[1, i])))
  data.table::fwrite(top, file.path(arguments[5], paste0(i, ".csv")), row.names = TRUE)
}
