"""The stored values and the settings, as the core's preparation takes them."""

import numpy as np
import pandas as pd

from hdmc.readers.lists import read_names
from hdmc.readers.screening.controls import standards
from hdmc.schemas.config import Config
from hdmc.storage.raw_values import RawColumns
from hdmc.storage.store import Store
from hdmc.tasks.context import Context
from hdmc_core import InputError, Note
from hdmc_core.blockwise import Injections, RawMatrix, Settings, match_controls


def preparation_settings(config: Config) -> Settings:
    same_name = {name: getattr(config, name) for name in Settings._fields if name != "kind"}
    return Settings(kind=config.transform, **same_name)


def raw_matrix(store: Store, columns: pd.DataFrame, config: Config) -> RawMatrix:
    """The values in `store` of `columns`, which is like the table of that name."""
    features, names = store.read("source_features"), columns["column"]
    codes, samples = pd.factorize(columns["sample"])
    data = RawColumns(store, columns["position"].to_numpy(), codes if config.sum else None)
    if config.sum:
        names, codes = pd.Series(samples), np.arange(len(samples))
    return RawMatrix(
        data=data,
        ids=features["feature"],
        reasons=features["reason"].to_numpy(dtype=object),
        names=names,
        sample_codes=codes,
        hint=store.read("source")["kind"][0],
        standards=standards(features).to_numpy(),
    )


def read_injections(store: Store, config: Config) -> Injections | None:
    if not store.has("injections"):
        return None
    table = store.read("injections")

    def values(role: str) -> np.ndarray:
        data = RawColumns(store, table.loc[table["role"] == role, "position"].to_numpy())
        return np.vstack([data.read(index).T for index in range(data.count)])

    injected = table[table["role"] != "blank"]
    places = injected[["column", "order", "block"]] if "order" in table else None
    uses = config.qc is not None, config.blank is not None, config.order is not None
    return Injections(values("qc"), values("blank"), places, *uses)


def find_controls(
    config: Config, store: Store, features: pd.DataFrame
) -> tuple[np.ndarray, list[Note]]:
    """Mark the features that `--controls` names, by id or by symbol."""
    file = config.controls_file
    known = {*features["feature"], *features["symbol"]} - {""}
    wanted = (
        read_names(file, store.scratch, config.encoding, known) if file else config.control_names()
    )
    try:
        return match_controls(wanted, features["feature"], features["symbol"])
    except InputError as error:
        no_file = "" if file else f" There is no file '{config.controls}' either."
        raise InputError(f"{file or config.matrix}: {error}{no_file}") from None


def with_controls(raw: RawMatrix, features: pd.DataFrame, context: Context) -> RawMatrix:
    if not context.config.controls:
        return raw
    if context.config.controls_file:
        context.input("controls")
    controls, notes = find_controls(context.config, context.store, features)
    context.store.note_all(notes)
    return raw._replace(controls=controls)
