"""Rerun the papers' simulations, and print our figures beside the published ones."""

from benchmarks.harness import arguments, markdown, publish, simulate
from benchmarks.papers.ahmad import AHMAD_PAPER
from benchmarks.papers.intervals import DEMPSTER_PAPER, L2_PAPER
from benchmarks.papers.profiles import PROFILE_PAPER
from benchmarks.papers.thesis import THESIS

PAPERS = {
    "l2-paper": L2_PAPER,
    "dempster-paper": DEMPSTER_PAPER,
    "ahmad-paper": AHMAD_PAPER,
    "thesis": THESIS,
    "profile-paper": PROFILE_PAPER,
}
HEADER = ("Table", "Setting", "Quantity", "Published", "Ours", "Combined SE", "Gap in SE")


def main() -> None:
    options = arguments(__doc__, PAPERS)
    for name in options.only:
        settings = PAPERS[name]
        results = simulate([setting.study() for setting in settings])
        cells = [c for s, result in zip(settings, results, strict=True) for c in s.compare(result)]
        rows = [
            (
                *c[:4],
                f"{c.ours:.4f}",
                f"{c.error:.2g}",
                ("**{:+.1f}**" if abs(c.gap) > 3 else "{:+.1f}").format(c.gap),
            )
            for c in cells
        ]
        within = sum(abs(cell.gap) <= 3 for cell in cells)
        text = f"{within} of {len(cells)} cells lie within 3 standard errors.\n\n"
        publish("papers.md", f"{name}-tally", text.strip(), options.write)
        publish("papers.md", name, markdown(HEADER, rows), options.write)


if __name__ == "__main__":
    main()
