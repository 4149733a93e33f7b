# limma-trend as a filter. For each study it reads three doubles (the two group sizes and the
# number of features) and then the values, a sample at a time, and writes the q-values.
suppressPackageStartupMessages(library(limma))
input <- file("stdin", "rb")
output <- file("/dev/stdout", "wb", raw = TRUE)
while (length(shape <- readBin(input, "double", 3)) == 3) {
  x <- matrix(readBin(input, "double", sum(shape[1:2]) * shape[3]), shape[3])
  design <- cbind(1, rep(0:1, shape[1:2]))
  fit <- suppressWarnings(eBayes(lmFit(x, design), trend = TRUE))
  writeBin(as.vector(p.adjust(fit$p.value[, 2], "BH")), output)
  flush(output)
}
