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


@pytest.mark.parametrize("package", [hdmc_core, hdmc], ids=lambda package: package.__name__)
def test_every_public_name_has_an_example(package):
    docstrings = {name: getattr(package, name).__doc__ or "" for name in package.__all__}
    assert [name for name, text in docstrings.items() if ">>>" not in text] == []
