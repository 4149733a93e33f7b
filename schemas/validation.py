"""The tables' schemas in pandera, which is slow to import."""

from functools import cache

import numpy as np
import pandas as pd
import pandera.pandas as pa

from hdmc.schemas.tables import SCHEMAS, Domain


def _column(domain: Domain) -> pa.Column:
    checks = [pa.Check.isin(domain.choices)] if domain.choices else []
    if domain.bounds:
        low, high = domain.bounds
        name = f"in [{low}, {high}]"
        checks.append(pa.Check(lambda v: np.isfinite(v) & (v >= low) & (v <= high), name=name))
    return pa.Column(domain.dtype, checks, nullable=domain.nullable, required=domain.required)


@cache
def _schema(name: str) -> pa.DataFrameSchema:
    columns, unique = SCHEMAS[name]
    ordered = pa.Check(lambda table: table["lower"] <= table["upper"], name="lower <= upper")
    return pa.DataFrameSchema(
        {column: _column(domain) for column, domain in columns.items()},
        checks=[ordered] if "lower" in columns else [],
        unique=unique or None,
    )


def validate(name: str, table: pd.DataFrame) -> None:
    """Raise pandera's error unless these rows fit the schema of the table `name`."""
    _schema(name).validate(table, inplace=True)
