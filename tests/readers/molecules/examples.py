"""One small file for each producer, all holding `VALUES` for the samples of `SHEET`."""

import numpy as np

SAMPLES = ["a1", "a2", "b1", "b2"]
SHEET = "sample,condition\na1,A\na2,A\nb1,B\nb2,B\n"
VALUES = np.array(
    [
        [1200.5, 1410.25, 2900.75, 3300.5],
        [52000.25, 48000.5, 51000.5, 45500.75],
        [810.5, 770.25, 690.5, 905.25],
    ]
)


def tsv(*rows):
    return "".join("\t".join(map(str, row)) + "\n" for row in rows)


def each(pattern):
    return [pattern.format(sample, n=n) for n, sample in enumerate(SAMPLES, 1)]


def wide(before, cells, pattern, extra=()):
    """The columns `before` with `cells`, then the samples. `extra` rows are no features."""
    rows = [[*(str(c).format(i) for c in cells), *row] for i, row in enumerate(VALUES, 1)]
    return tsv([*before, *each(pattern)], *rows, *([*row, 91, 95, 97, 93] for row in extra))


def long(header, row):
    return tsv(
        header,
        *(
            [*row(sample, i), VALUES[i - 1, j]]
            for j, sample in enumerate(SAMPLES)
            for i in (1, 2, 3)
        ),
    )


# Each has the features P1, P2 and P3, and the kind that is given.
FILES = {
    "MaxQuant peptides": (
        "proteomics",
        wide(
            ["Sequence", "Leading razor protein", "Score", "Intensity"],
            ["P{}", "Q{}", 80, 9999],
            "Intensity {}",
            [["AAK", "REV__Q9", 3, 9], ["CCK", "CON__Q8", 3, 9]],
        ),
    ),
    "DIA-NN gene matrix": ("proteomics", wide(["Genes", "N.Sequences"], ["P{}", 4], "{}")),
    "FragPipe combined_protein": (
        "proteomics",
        wide(
            ["Protein", "Protein ID", *each("{} Intensity"), *each("{} MaxLFQ Total Intensity")],
            ["sp|P{}|X", "P{}", *[7] * 8],
            "{} MaxLFQ Intensity",
            [["contam_sp|P9|X", "P9", *[7] * 8]],
        ),
    ),
    "FragPipe combined_peptide": (
        "proteomics",
        wide(
            ["Peptide Sequence", "Prev AA", "Start", "Protein ID", *each("{} MaxLFQ Intensity")],
            ["P{}", "K", 12, "Q1", 0, 0, 0, 0],
            "{} Intensity",
        ),
    ),
    "FragPipe TMT report": (
        "proteomics",
        wide(["Index", "NumberPSM", "MaxPepProb", "ReferenceIntensity"], ["P{}", 5, 1, 20.5], "{}"),
    ),
    "Spectronaut pivot report": (
        "proteomics",
        wide(
            ["PG.ProteinGroups", "PG.Genes", *each("[{n}] {}.raw.PG.RunEvidenceCount")],
            ["P{}", "G{}", 2, 2, 2, 2],
            "[{n}] {}.PG.Quantity",
        ),
    ),
    "Spectronaut report": (
        "proteomics",
        long(
            ["R.Condition", "R.FileName", "PG.ProteinGroups", "EG.IsDecoy", "PG.Quantity"],
            lambda sample, i: [sample[0].upper(), sample, f"P{i}", False],
        )
        + tsv(["A", "a1", "P1", False, VALUES[0, 0]], ["A", "a1", "P1", True, 5.5]),
    ),
    "Proteome Discoverer": (
        "proteomics",
        wide(
            ["Checked", "Master", "Accession", "Contaminant", "# PSMs", "Abundance Ratio: B / A"],
            [False, "IsMasterProtein", "P{}", False, 12, 1.5],
            "Abundance: {}",
            [
                [False, "IsMasterProtein", "P8", True, 3, 1],
                [False, "IsMasterProteinCandidate", "P9", False, 3, 1],
            ],
        ),
    ),
    "NanoString nCounter": (
        "counts",
        wide(
            ["Probe Name", "Accession #", "Class Name", "Avg Count", "%CV"],
            ["P{}", "NM_{}", "Endogenous", 55.5, 0.25],
            "{}",
            [["POS_A", "ERCC_1", "Positive", 9, 1], ["NEG_A", "ERCC_2", "Negative", 9, 1]],
        ),
    ),
    "MZmine": (
        "intensities",
        wide(
            ["row ID", "row m/z", "row retention time", "correlation group ID"],
            ["P{}", "15{}.25", 2.5, 1],
            "{} Peak area",
        ),
    ),
    "MS-DIAL alignment": (
        "intensities",
        tsv(
            ["", "", "Class", "A", "A", "B", "B", "Blank", "NA"],
            ["", "", "File type", *["Sample"] * 4, "Blank", "NA"],
            ["", "", "Batch ID", 1, 1, 1, 1, 1, "Average"],
            ["Alignment ID", "Average Mz", "MS/MS spectrum", *SAMPLES, "water", "A"],
            *([f"P{i}", 150.25, "70.1:5", *row, 3, 1300] for i, row in enumerate(VALUES, 1)),
        ),
    ),
    "mwTab": (
        "intensities",
        tsv(
            ["#METABOLOMICS WORKBENCH STUDY_ID:ST0"],
            ["VERSION", 1],
            *(["SUBJECT_SAMPLE_FACTORS", "-", s, f"condition:{s[0].upper()}"] for s in SAMPLES),
            ["MS_METABOLITE_DATA_START"],
            ["Samples", *SAMPLES],
            *([f"P{i}", *row] for i, row in enumerate(VALUES, 1)),
            ["MS_METABOLITE_DATA_END"],
            ["METABOLITES_START"],
            ["P1", 180.25],
        ),
    ),
    "Olink wide": (
        "logged",
        tsv(
            ["NPX data"],
            ["Assay", "P1", "P2", "P3", "Inc Ctrl 1", "Plate ID", "QC Deviation from median"],
            ["OlinkID", "OID1", "OID2", "OID3"],
            *([s, *row, 9.5, "plate", 0.25] for s, row in zip(SAMPLES, VALUES.T, strict=True)),
            *[["CONTROL_SAMPLE_AS 1", 1, 2, 3, 9.5, "plate", 0.25]] * 2,
            ["LOD", 1.5, 1.5, 1.5],
            ["Missing Data freq.", "1%", "0%", "3%"],
            ["Normalization", *["Intensity"] * 3],
        ),
    ),
    "Olink long": (
        "logged",
        long(
            ["SampleID", "SampleType", "OlinkID", "Assay", "QC_Warning", "LOD", "NPX"],
            lambda sample, i: [sample, "SAMPLE", f"OID{i}", f"P{i}", "PASS", 1.5],
        )
        + tsv(
            ["PC1", "PLATE_CONTROL", "OID1", "P1", "PASS", 1.5, 0.25],
            *(
                [s, "SAMPLE", "OID9", "Extension control 1", "PASS", 1.5, ord(s[0])]
                for s in SAMPLES
            ),
        ),
    ),
}
