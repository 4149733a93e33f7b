"""What a study varied besides its groups: subjects, a second factor and a trend."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from hdmc_core._summary.design import require_values
from hdmc_core._util import Array, InputError, Label, Note, setting

# The label of the only group, in a study that has no groups
EVERYONE = "all"
# The most degrees of freedom of a curve
MAX_SPLINE = 10


class Variables(NamedTuple):
    """A design as its user states it. Each Series is named, and all share the samples' index.

    `nuisance` holds the blocks and covariates. Without `groups` there must be a `trend`, or else
    the mean is tested `against_zero`. The trend has `spline` degrees of freedom: 1 for a line.
    """

    groups: pd.Series | None
    nuisance: pd.DataFrame
    subject: pd.Series | None = None
    factor: pd.Series | None = None
    trend: pd.Series | None = None
    spline: int = 1
    against_zero: bool = False

    def adjusted_for(self, covariates: pd.DataFrame) -> Self:
        """The same design with more covariates, whose rows are in the samples' order."""
        more = {str(name): column.to_numpy() for name, column in covariates.items()}
        return self._replace(nuisance=self.nuisance.assign(**more))

    @property
    def membership(self) -> pd.Series:
        """Each sample's group. In a study without groups, all samples are in one."""
        if self.groups is not None:
            return self.groups
        if self.trend is None and not self.against_zero:
            raise InputError(f"Give groups, a trend, or {setting('against_zero', True)}.")
        return pd.Series(EVERYONE, self.nuisance.index)


class Coded(NamedTuple):
    """A variable with a few values. Sample i has the value `labels[codes[i]]`."""

    name: str
    codes: Array
    labels: list[Label]

    @classmethod
    def of(cls, column: pd.Series) -> Self:
        """Number the values in sorted order, or in the order of a Categorical's categories."""
        require_values(column, column.isna())
        codes, labels = pd.factorize(column, sort=True)
        return cls(str(column.name), codes, labels.tolist())

    def take(self, rows: Array) -> Self:
        return self._replace(codes=self.codes[rows])


class Trend(NamedTuple):
    """A numeric predictor, along a straight line or along a natural spline with these `knots`."""

    name: str
    values: Array
    knots: Array | None = None

    @classmethod
    def of(cls, column: pd.Series, spline: int = 1) -> Self:
        numbers = pd.to_numeric(column.astype(object), errors="coerce").astype(float)
        require_values(column, ~np.isfinite(numbers))
        if numbers.nunique() < 2:
            raise InputError(f"The trend '{column.name}' has the same value for every sample.")
        return cls(str(column.name), numbers.to_numpy()).with_spline(spline)

    def with_spline(self, df: int) -> Self:
        """Put the knots at quantiles, as R's `ns` does; at those of the distinct values if tied."""
        if df not in range(1, MAX_SPLINE + 1):
            raise InputError(f"{setting('spline')} is {df!r}. Give 1 to {MAX_SPLINE}.")
        if df >= len(distinct := np.unique(self.values)):
            raise InputError(
                f"{setting('spline', df)} needs {df + 1} different values of '{self.name}', and it "
                f"has {len(distinct)}. Give at most {len(distinct) - 1}."
            )
        knots = np.quantile(self.values, np.linspace(0, 1, df + 1))
        if len(np.unique(knots)) <= df:
            knots = np.quantile(distinct, np.linspace(0, 1, df + 1))
        return self._replace(knots=knots if df > 1 else None)

    @property
    def deviation(self) -> float:
        """The predictor's standard deviation over the samples."""
        return float(self.values.std(ddof=1))

    @property
    def knot_names(self) -> list[str]:
        """The knots, with as few digits as tell them apart."""
        assert self.knots is not None
        for digits in range(3, 18):
            names = [np.format_float_positional(k, digits, False, False, "-") for k in self.knots]
            if len(set(names)) == len(names):
                break
        return names

    @property
    def basis(self) -> Array:
        """The trend's centred columns in a model.

        A line's coefficient is its change over one standard deviation. A spline's are its heights
        at the later knots, less that at the first.
        """
        if self.knots is None:
            return ((self.values - self.values.mean()) / self.deviation)[:, None]
        from scipy.interpolate import CubicSpline

        heights = np.eye(len(self.knots))[:, 1:]
        columns = CubicSpline(self.knots, heights, bc_type="natural")(self.values)
        return np.asarray(columns - columns.mean(axis=0))

    def take(self, rows: Array) -> Self:
        return self._replace(values=self.values[rows])


@dataclass(frozen=True, eq=False)
class CodedDesign:
    """The variables as codes. `group_name` is None in a study without groups.

    `notes` say how subject ids that could be read in two ways were read.
    """

    group_name: str | None = "group"
    subject: Coded | None = None
    factor: Coded | None = None
    trend: Trend | None = None
    notes: tuple[Note, ...] = ()
    against_zero: bool = False

    @classmethod
    def of(cls, variables: Variables) -> Self:
        groups, _, subject, factor, trend, spline, against_zero = variables
        return cls(
            None if groups is None else str(groups.name or "group"),
            None if subject is None else Coded.of(subject),
            None if factor is None else Coded.of(factor),
            None if trend is None else Trend.of(trend, spline),
            against_zero=against_zero,
        )

    @property
    def names(self) -> tuple[str, ...]:
        """The variables that make this more than a comparison of independent groups."""
        return tuple(v.name for v in (self.subject, self.factor, self.trend) if v is not None)

    @property
    def n_levels(self) -> int:
        """The number of levels of the second factor, which is 1 if there is none."""
        return len(self.factor.labels) if self.factor else 1

    def cells(self, groups: Array) -> Array:
        """Each sample's combination of group and level. Some numbers may be unused."""
        return groups * self.n_levels + (self.factor.codes if self.factor else 0)

    def take(self, rows: Array) -> Self:
        """The layout of the samples in `rows`, in that order."""
        return replace(
            self,
            subject=self.subject and self.subject.take(rows),
            factor=self.factor and self.factor.take(rows),
            trend=self.trend and self.trend.take(rows),
        )
