"""Running every method on a family of hypotheses, whatever the design."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from hdmc_core._closed_form.classical import hotelling, wilks
from hdmc_core._closed_form.quadratic_form import Quadratic
from hdmc_core._closed_form.spheres import SPHERES, dempster_global
from hdmc_core._design.contrasts import contrast_comparisons
from hdmc_core._design.hypotheses import Comparison, Hypothesis
from hdmc_core._design.reduction import reduce_to_units, weighted_reduction
from hdmc_core._design.units import Reduction
from hdmc_core._features.fit import Fit
from hdmc_core._features.sparse import Sparse, combined, sparse_tests
from hdmc_core._resampling.plan import Plan
from hdmc_core._resampling.schemes import resample
from hdmc_core._summary.arrangement import on_noise
from hdmc_core._summary.layout import Variables
from hdmc_core._summary.moments import Moments
from hdmc_core._summary.slabs import slabs_of
from hdmc_core._util import InputError, Test, UnavailableError, run_jobs, setting
from hdmc_core._util.tables import TableBuilder

ClosedForm = Callable[[Reduction], Test]


def _form(reduction: Reduction) -> Quadratic:
    return Quadratic(reduction.units, reduction.weight_matrix())


def _of_form(test: Callable[[Quadratic], Test], reduction: Reduction) -> Test:
    return test(_form(reduction))


def _sphere(method: str, reduction: Reduction) -> Test:
    return SPHERES[method](reduction.units, reduction.require_pair()).test()


def _hotelling(reduction: Reduction) -> Test:
    return hotelling(reduction.units, reduction.require_pair())


def _dempster(reduction: Reduction) -> Test:
    return dempster_global(reduction.require_all_equal(), _form(reduction).signal)


def _wilks(reduction: Reduction) -> Test:
    return wilks(reduction.require_all_equal())


class Methods(NamedTuple):
    """The closed forms for one kind of hypothesis, and those that can stand in for resampling."""

    closed_forms: Mapping[str, ClosedForm]
    stand_ins: Sequence[str]


_standardised = partial(_of_form, Quadratic.standardised)
_ahmad_chi2 = partial(_of_form, Quadratic.ahmad_chi2)
CONTRAST_METHODS = Methods(
    {"yamada_himeno": _standardised, "ahmad_chi2": _ahmad_chi2}, ["ahmad_chi2"]
)
GLOBAL_METHODS = Methods(
    {**CONTRAST_METHODS.closed_forms, "dempster": _dempster, "wilks": _wilks},
    ["ahmad_chi2", "dempster"],
)
PAIR_METHODS = Methods(
    {
        "chen_qin": _standardised,
        "ahmad_chi2": _ahmad_chi2,
        "ahmad_normal": partial(_of_form, Quadratic.ahmad_normal),
        **{method: partial(_sphere, method) for method in SPHERES},
        "hotelling": _hotelling,
    },
    ["l2_cornish_fisher", "l2_normal", "dempster_normal"],
)


class Outcome(NamedTuple):
    """Each method's test or its reason for giving none, and what the reduction had to assume."""

    tests: dict[str, Test | str]
    caveat: str = ""
    is_combined: bool = False

    def verdict(self, methods: Methods) -> str | None:
        """The method whose test is primary."""
        if self.is_combined:
            return "combined"
        ran = (m for m in ("resampling", *methods.stand_ins) if isinstance(self.tests.get(m), Test))
        return next(ran, None)

    def with_sparse(self, sparse: Sparse | None, methods: Methods) -> "Outcome":
        """Add the sparse test, and its combination with the distance's verdict."""
        method = self.verdict(methods)
        distance = self.tests.get(method or "")
        if sparse is None or not isinstance(distance, Test):
            return self
        tests = {"combined": combined(distance, sparse.test), "sparse": sparse.test}
        is_combined = sparse.is_reliable and method == "resampling"
        return Outcome({**self.tests, **tests}, self.caveat, is_combined)


def run_methods(reduction: Reduction, plan: Plan, methods: Methods) -> Outcome:
    """Test one reduced hypothesis by resampling, if the plan has draws, and by each closed form."""
    tests: dict[str, Test | str] = {}
    resampled = {"resampling": lambda r: resample(r.units, r.model, plan)} if plan.resamples else {}
    for method, test in {**resampled, **methods.closed_forms}.items():
        try:
            tests[method] = test(reduction)
        except UnavailableError as reason:
            tests[method] = str(reason)
    return Outcome(tests, reduction.caveat)


def _job(moments: Moments, job: tuple[Hypothesis, Plan, Methods]) -> Outcome:
    hypothesis, plan, methods = job
    try:
        reduction = weighted_reduction(moments, hypothesis)
    except UnavailableError as reason:
        return Outcome({"resampling": str(reason)})
    return run_methods(reduction, plan.keyed(*hypothesis.key), methods)


def add_tests(
    table: TableBuilder,
    moments: Moments,
    comparisons: Sequence[Comparison],
    plan: Plan,
    methods: Methods,
    x: Any,
    moderation: str,
) -> None:
    """Add a row to `table` for each comparison and each method that can run.

    The `sparse` and `combined` rows need the data `x`, and are left out if it is None.
    """
    jobs = [(comparison.hypothesis, plan, methods) for comparison in comparisons]
    # A lone test runs here, so that it can share its own draws among jobs.
    outcomes = [_job(moments, jobs[0])] if len(jobs) == 1 else run_jobs(_job, moments, jobs)
    if x is not None:
        families = [comparison.parts or [comparison] for comparison in comparisons]
        sparse = sparse_tests(Fit(moments, slabs_of(x, moments), moderation), families)
        outcomes = [o.with_sparse(s, methods) for o, s in zip(outcomes, sparse, strict=True)]
    for (names, *_), outcome in zip(comparisons, outcomes, strict=True):
        for method, test in outcome.tests.items():
            if isinstance(test, Test):
                table.add_test(method, test, primary=method == outcome.verdict(methods), **names)
            else:
                table.skip(method, test, *names.values(), essential=method == "resampling")
        if outcome.caveat:
            table.remark(outcome.caveat, *names.values())


def require_resamples(moments: Moments, resamples: int | None) -> None:
    """Refuse to do without resampling in a design that the closed forms may not cover."""
    if resamples == 0 and (moments.design.names or moments.layout.names):
        raise InputError(
            "Only resampling covers blocks, covariates, subjects, factors and trends, so this "
            "design needs resamples."
        )


def check_testable(variables: Variables, resamples: int | None, contrasts: Any) -> None:
    """Refuse a design that needs resamples and has none, or a contrast that it cannot test."""
    design = on_noise(variables)
    try:
        require_resamples(design, resamples)
    except InputError as error:
        raise InputError(f"{error} Leave out {setting('resamples', 0)}.") from None
    for names, hypothesis, _ in contrast_comparisons(design, contrasts) if contrasts else []:
        try:
            reduce_to_units(design, hypothesis)
        except UnavailableError as reason:
            raise InputError(
                f"This design cannot test the contrast '{names['contrast']}': {reason}. Mend its "
                "weights, or leave it out."
            ) from None
