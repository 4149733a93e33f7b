"""The page's sections: each a sentence, pictures and compact tables."""

from collections.abc import Callable

from hdmc.report.findings import Findings
from hdmc.report.sections import classifier, design, features, gene_sets, groups, samples
from hdmc.report.sections.parts import Section

Builder = Callable[[Findings], Section | None]
# The findings come first, then the checks on them. The flag marks those that need groups.
BUILDERS: list[tuple[Builder, bool]] = [
    (design.terms, False),
    (groups.pairs, True),
    (design.contrasts, True),
    (features.features, True),
    (features.detection, True),
    (gene_sets.gene_sets, True),
    (groups.profile, True),
    (samples.samples, False),
    (design.sheet_effects, False),
    (samples.hidden_factors, False),
    (classifier.classifier, True),
    (groups.global_test, True),
    (groups.covariance, True),
    (samples.preparation, False),
]


def sections_of(run: Findings) -> list[Section]:
    """Build the sections that this run has, in the page's order."""
    builders = [build for build, needs_groups in BUILDERS if run.group or not needs_groups]
    return [section for build in builders if (section := build(run))]
