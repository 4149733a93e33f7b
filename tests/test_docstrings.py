"""The examples in docstrings run, and print what they show."""

import doctest
import importlib.util
import pkgutil

import pytest

import hdmc
import hdmc_core


def modules_with_examples():
    """By their installed names, so that a linked folder is visited once."""
    for package in (hdmc_core, hdmc):
        names = [m.name for m in pkgutil.walk_packages(package.__path__, f"{package.__name__}.")]
        for name in [package.__name__, *names]:
            if ">>>" in (importlib.util.find_spec(name).loader.get_source(name) or ""):
                yield name


@pytest.mark.parametrize("name", list(modules_with_examples()))
def test_examples_print_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    result = doctest.testmod(importlib.import_module(name), optionflags=flags, verbose=False)
    assert result.attempted > 0
    assert result.failed == 0
