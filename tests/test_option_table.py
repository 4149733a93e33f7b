"""The table of options, `Config` and the command line say the same."""

from pathlib import Path
from typing import get_args

import pytest
from click.testing import CliRunner

from hdmc._cli import hdmc as commands
from hdmc.schemas.config import EXECUTION_KEYS, FILE_KEYS, Config
from hdmc.schemas.options import GROUPS, OPTIONS, Seconds

TYPED = {Path: "a.tsv", int: "20", float: "0.25", Seconds: "3", str: "a", list: "a=b"}
TYPED_FOR = {"min_fold": "2", "hidden": "3", "signature_size": "3", "encoding": "utf-8"}


def test_each_field_of_config_has_one_row():
    names = [option.name for group in GROUPS.values() for option in group]
    assert sorted(["matrix", *names]) == sorted(Config.model_fields)


@pytest.mark.parametrize("name", OPTIONS)
def test_a_field_has_its_rows_default_and_choices_and_takes_what_its_flag_gives(name):
    option, field = OPTIONS[name], Config.model_fields[name]
    assert field.default in ([None, False, ()] if option.default is None else [option.default])
    if get_args(option.type):
        assert field.annotation in (option.type, option.type | None)
    words = [f"--{name.replace('_', '-')}"]
    if option.type is not bool:
        words.append(TYPED_FOR.get(name) or TYPED.get(option.type) or get_args(option.type)[-1])
    run = commands.commands["run"]
    given = run.make_context("run", words, **commands.context_settings).params[name]
    assert getattr(Config(matrix="m.tsv", **{name: given}), name) != field.default


def test_the_keys_that_a_runs_identity_leaves_out_or_hashes_as_files():
    assert set(EXECUTION_KEYS) == {
        *("out", "scheduler", "wait_for_workers", "threads", "direct", "overwrite", "sign")
    }
    assert FILE_KEYS[:4] == ("gene_sets", "annotation", "tx2gene", "relative_to")


def test_help_is_in_groups_with_the_main_options_first():
    lines = CliRunner().invoke(commands, ["run", "--help"]).output.splitlines()
    assert [line[:-1] for line in lines if line[:1].isalpha() and line.endswith(":")] == [*GROUPS]
    listed = [line.split()[0] for line in lines if line.startswith("  --")]
    assert listed[:6] == ["--samples", "--group", "--out", "--control", "--subject", "--block"]
    assert len(listed) == len(OPTIONS) + 1  # and --config
