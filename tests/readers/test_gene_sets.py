"""Gene sets in each layout, and annotations in the forms that their sources give them."""

import pandas as pd
import pytest

from hdmc.readers.annotation import read_annotation
from hdmc.readers.gmt import as_gmt, read_gene_sets
from hdmc_core import InputError

SETS = {"up": ["A", "B", "C"], "down": ["C", "D"], "flat": ["E", "F", "G", "H"]}
PAIRS = [(name, gene) for name, genes in SETS.items() for gene in genes]
COLUMNS = "A\tC\tE\nB\tD\tF\nC\t\tG\n\t\tH\n"


def lines(form):
    return "".join(form.format(*pair, n) + "\n" for n, pair in enumerate(PAIRS, 1))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("s.txt", "up\tna\tA\tB\tC\ndown\tna\tC\tD\nflat\tna\tE\tF\tG\tH\n"),
        ("s.txt", "flat\tx\tE\tF\tG\tH\nup\ty\tA\tB\tC\ndown\tz\tC\tD\n"),
        ("s.txt", "up\tx\tA\tB\tC\t\ndown\ty\tC\tD\t\t\t\t\t\nflat\tz\tE\tF\tG\tH\n"),
        ("s.gmx", "up\tdown\tflat\nx\ty\tz\n" + COLUMNS),
        ("s.gmx", "up\tdown\tflat\n\t\t\n" + COLUMNS),
        ("s.txt", "up\tdown\tflat\nna\tna\tna\n" + COLUMNS),
        ("s.csv", ("up\tdown\tflat\n" + COLUMNS).replace("\t", ",")),
        ("s.csv", "term,gene\n" + lines("{0},{1}")),
        ("s.csv", lines("{0};{1}")),
        ("s.tsv", lines("{1}\t{0}")),
        ("s.csv", '"","gene_symbol","gs_cat","gs_name"\n' + lines('"{2}","{1}","H","{0}"')),
        ("s.txt", "term gene\n" + lines("{2} {0} {1}")),
    ],
)
def test_each_layout_gives_the_same_sets(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    assert read_gene_sets([tmp_path / name], tmp_path, None, []) == SETS


def test_files_are_joined_and_their_copy_reads_back_in_any_encoding(tmp_path):
    first, second, copy = (tmp_path / f"{name}.gmt" for name in ("a", "b", "copy"))
    first.write_text("Ménage\t\tA\tB\nsame\t\tA\tC\n", "cp1252")
    second.write_text("Ménage\t\tC\tD\nsame\t\tC\tA\n", "cp1252")
    sets = read_gene_sets([first, second], tmp_path, "cp1252", [])
    assert sets == {"Ménage": ["A", "B"], "same": ["A", "C"], "Ménage (b.gmt)": ["C", "D"]}
    copy.write_bytes(as_gmt(sets, "cp1252"))
    assert read_gene_sets([copy], tmp_path, "cp1252", []) == sets


def annotated(folder, text, ids):
    (folder / "names").write_text(text)
    names = read_annotation(folder / "names", pd.Series(ids), folder, None, [])
    return [f"{row.symbol}:{row.description}" for row in names.itertuples()]


EXON = "1\tx\texon\t1\t9\t.\t+\t.\t"


@pytest.mark.parametrize(
    ("text", "ids", "expected"),
    [
        (
            "Gene name,Gene stable ID version\nTP53,ENSG00000141510.18\nTP53,ENSG00000141510.18\n",
            ["ENSG00000141510.9", "ENSG00000141510", "ENSG00000000003"],
            ["TP53:", "TP53:", ":"],
        ),
        (
            "Entry\tProtein names\tGene Names\nP04637\tp53\tTP53 P53\nP1\tOther\tA a; B b\n",
            ["P04637-2;Q9", "sp|P04637|P53_HUMAN", "P1"],
            ["TP53:p53", "TP53:p53", "A; B:Other"],
        ),
        (
            "^Annotation\n#ID = x\nID\tGene title\tGene symbol\n1_at\tone\tA///B\n2_at\t---\t---\n",
            ["1_at", "2_at"],
            ["A///B:one", ":"],
        ),
        (
            '"","ENTREZID","SYMBOL","GENENAME"\n1,2,A2M,macroglobulin\n2,9,NAT1,NA\n3,9,AAC1,NA\n',
            ["1", "2", "3", "9"],
            [":", "A2M:macroglobulin", ":", "NAT1;AAC1:"],
        ),
        ("g1\tA\tGene Expression\ng2\tB\tGene Expression\n", ["g2", "g1"], ["B:", "A:"]),
        ("id,symbol\nY74C9A.2,nlp-40\n", ["Y74C9A.2", "Y74C9A.3"], ["nlp-40:", ":"]),
        (
            f'#!build\n{EXON}gene_id "g"; transcript_id "NM_000546.6"; gene "TP53";\n',
            ["NM_000546.5"],
            ["TP53:"],
        ),
    ],
    ids=["BioMart", "UniProt", "GEO", "AnnotationDbi", "10x", "worm", "RefSeq"],
)
def test_an_annotation_names_the_ids(tmp_path, text, ids, expected):
    assert annotated(tmp_path, text, ids) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,symbol\nother,A\n", "no column holds the matrix's ids, such as 'g1'"),
        ("id,symbol\n", "no column holds"),
        ("id,chromosome\ng1,chr1\ng2,chr1\ng3,chr1\n", "no column of symbols"),
    ],
)
def test_an_annotation_that_names_nothing_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        annotated(tmp_path, text, ["g1", "g2"])
