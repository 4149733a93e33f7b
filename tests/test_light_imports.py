"""The command line starts without the scientific stack, and the core's names still all work."""

import subprocess
import sys

import pytest


def python(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_help_lists_the_choices_and_imports_no_numpy():
    printed = python(
        "import sys; from hdmc._cli import hdmc\n"
        "for words in (['--help'], ['run', '--help']): hdmc(words, standalone_mode=False)\n"
        "assert not {'numpy', 'pandas', 'pydantic'} & set(sys.modules)"
    )
    assert "--depth [auto|match|thin|ignore]" in printed


@pytest.mark.parametrize(
    "first_use",
    [
        "import hdmc_core; assert 'manova' in dir(hdmc_core) and not hasattr(hdmc_core, 'anova')",
        "from hdmc_core import *; assert summarize and 'blockwise' not in dir()",
        "import pickle; assert pickle.loads(b'chdmc_core\\nNote\\n.').__name__ == 'Note'",
    ],
)
def test_the_core_loads_its_names_however_they_are_first_asked_for(first_use):
    python(first_use)
