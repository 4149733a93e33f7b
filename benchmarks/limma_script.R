# What a lab would run in place of hdmc: read, fit, and write each pair's top table.
# Arguments: matrix.csv, samples.csv, the column of groups, "counts" or "logs", a folder.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(limma))

table <- data.table::fread(arguments[1])
sheet <- data.table::fread(arguments[2])
values <- as.matrix(table, rownames = 1)[, sheet[[1]]]
group <- factor(make.names(sheet[[arguments[3]]]))
design <- model.matrix(~ 0 + group)
colnames(design) <- levels(group)

if (arguments[4] == "counts") {
  counts <- edgeR::DGEList(values)
  counts <- counts[edgeR::filterByExpr(counts, design), , keep.lib.sizes = FALSE]
  values <- voom(edgeR::calcNormFactors(counts), design)
}
pairs <- combn(levels(group), 2, function(pair) paste(pair[2], "-", pair[1]))
contrasts <- makeContrasts(contrasts = pairs, levels = design)
fit <- eBayes(contrasts.fit(lmFit(values, design), contrasts))
for (i in seq_along(pairs)) {
  top <- topTable(fit, coef = i, number = Inf)
  data.table::fwrite(top, file.path(arguments[5], paste0(i, ".csv")), row.names = TRUE)
}
