# Writes the R files in this folder. table.xls holds the same matrix, and was written with xlwt.
counts <- matrix(c(15L, 120L, 33L, 22L, 95L, 41L, 31L, 260L, 12L, 47L, 310L, 18L), 3,
                 dimnames = list(c("g1", "g2", "g3"), c("a1", "a2", "b1", "b2")))
sheet <- data.frame(group = factor(c("B", "B", "A", "A"), c("B", "A")),
                    day = as.Date(c("2020-01-31", NA, "2021-02-01", "2021-03-01")),
                    treated = c(TRUE, NA, FALSE, TRUE), dose = c(0.5, 2, NA, 1e6),
                    site = c(iconv("Z\u00fcrich", "UTF-8", "latin1"), "Z\u00fcrich", NA, "Oslo"),
                    row.names = c("b2", "b1", "a2", "a1"))
saveRDS(counts, "matrix.rds")
saveRDS(counts + 0, "ascii.rds", ascii = TRUE)
saveRDS(t(counts), "turned.rds", compress = "xz", version = 2)
saveRDS(as.data.frame(counts), "frame.rds", compress = FALSE)
saveRDS(data.table::as.data.table(counts, keep.rownames = "gene"), "data_table.rds")
longer <- data.frame(gene = c("g0", rownames(counts)), rbind(0, unname(counts)))
saveRDS(setNames(longer, c("gene", colnames(counts)))[-1, ], "subset.rds")
save(counts, sheet, file = "both.rda", compress = "bzip2")
saveRDS(list(abundance = counts / 2, counts = counts, method = "no"), "list.rds")
saveRDS(replace(counts, 2, NA), "gap_integer.rds")
saveRDS(replace(counts + 0, 2, NA), "gap_double.rds")
samples <- sheet[colnames(counts), c("group", "dose")]
genes <- data.frame(symbol = c("AAA", "BBB", "CCC"), row.names = rownames(counts))
saveRDS(edgeR::DGEList(counts, group = samples$group, genes = genes), "dgelist.rds")
assays <- list(logs = log2(counts), counts = counts)
saveRDS(SummarizedExperiment::SummarizedExperiment(assays, genes, colData = samples), "se.rds")
dds <- DESeq2::DESeqDataSetFromMatrix(counts, samples, ~group, rowData = genes)
saveRDS(DESeq2::estimateSizeFactors(dds), "dds.rds")
annotated <- Biobase::AnnotatedDataFrame
saveRDS(Biobase::ExpressionSet(counts, annotated(samples), annotated(genes)), "eset.rds")
saveRDS(phyloseq::phyloseq(phyloseq::otu_table(t(counts), taxa_are_rows = FALSE),
                           phyloseq::sample_data(samples), phyloseq::tax_table(as.matrix(genes))),
        "phyloseq.rds")
# R stores these sequences, and the text of these numbers, in a compact form.
compact <- data.frame(name = c("w", "x", "y", "z"), falling = 4:1, row.names = 101:104,
                      whole = as.character(c(100000L, 2L, 3L, 4L)),
                      real = as.character(c(0.1 + 0.2, 1e5, 123456, 1e-4)),
                      day = as.POSIXct("2026-03-02", tz = "Europe/Berlin"))
saveRDS(compact, "compact.rds")
write.csv(compact, "compact.csv")
# Only the class's name is DESeq2's. Its raw vector is of a type that the parser lacks.
Standin <- setClass("DESeqDataSet", representation(assays = "list", packed = "raw"))
saveRDS(Standin(assays = list(counts), packed = as.raw(1:3)), "deseq.rds")
