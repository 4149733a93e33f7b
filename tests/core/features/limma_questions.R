# Writes limma_questions.csv, with limma 3.54.1. Run it in this folder.
library(limma)
read <- function(case, name) as.matrix(read.delim(file.path("../../cases", case, name), row.names = 1))
sheet <- function(case, x) read.csv(file.path("../../cases", case, "samples.csv"), row.names = 1)[colnames(x), 1]
rows <- function(test, p) data.frame(test, feature = names(p), p_value = signif(p, 4))

x <- read("curved-trend", "expression.tsv.gz")
age <- sheet("curved-trend", x)
whole <- function(design) {
  topTable(eBayes(lmFit(x, design), trend = TRUE), 2:ncol(design), Inf, sort.by = "none")
}
named <- function(table) setNames(table$P.Value, rownames(table))
curve <- named(whole(model.matrix(~ splines::ns(age, 3))))

x <- read("fold-change-threshold", "expression.tsv.gz")
halves <- paste(sheet("fold-change-threshold", x), seq_len(ncol(x)) %% 2)
groups <- named(whole(model.matrix(~halves)))
fit <- lmFit(x, model.matrix(~ sheet("fold-change-threshold", x)))
fold <- treat(fit, lfc = 1, trend = TRUE)$p.value[, 2]

zero <- eBayes(lmFit(read("ratios-against-zero", "log2_ratios.tsv")))$p.value[, 1]
table <- rbind(rows("groups", groups), rows("curve", curve), rows("fold", fold), rows("zero", zero))
write.csv(table, "limma_questions.csv", row.names = FALSE, quote = FALSE)
