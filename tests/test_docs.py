"""The manual's commands and snippets run, and its reference is complete."""

import re
import shlex
import shutil
import subprocess
import textwrap

import numpy as np
import pandas as pd

import hdmc
from docs import generate
from hdmc._cli import hdmc as commands
from hdmc.schemas.tables import SCHEMAS, TEST
from hdmc.storage.store import WORKING_TABLES
from tests.support import ROOT

PAGES = {path: path.read_text() for path in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]}
REFERENCE = PAGES[ROOT / "docs/reference.md"]
SIZE = re.findall(r"`(\w+)`", re.search(r"\*size\* stands for (.*?):", REFERENCE, re.DOTALL)[1])


def blocks(text, *languages):
    return re.findall(rf"^```({'|'.join(languages)})\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def test_the_tutorial_and_the_readmes_snippet_run(cli, tmp_path):
    names = {}
    shutil.copytree(ROOT / "docs/tutorial", tmp_path, dirs_exist_ok=True)
    tutorial, readme = PAGES[ROOT / "docs/tutorial.md"], PAGES[ROOT / "README.md"]
    for language, code in [*blocks(tutorial, "sh", "python"), *blocks(readme, "python")]:
        if language == "python":
            exec(code, names)
            continue
        lines = code.replace("\\\n", "").splitlines()
        subprocess.run(
            "\n".join(line for line in lines if not line.startswith("hdmc ")),
            shell=True,
            check=True,
        )
        for line in (line for line in lines if line.startswith("hdmc ")):
            result = cli(*shlex.split(line)[1:])
            assert result.status == 0, (line, result.err)
    assert len(pd.read_excel(tmp_path / "supplement.xlsx", "KO_vs_WT")) == len(names["genes"])
    assert (tmp_path / "volcano.pdf").read_bytes().startswith(b"%PDF")
    assert "Methods, for a manuscript" in (tmp_path / "run/report.html").read_text()
    predicted = pd.read_csv(tmp_path / "predicted.csv")["predicted"]
    assert predicted.tolist() == ["WT", "KO", "KO", "WT"]
    run, numbers = hdmc.load(tmp_path / "run"), ["difference", "q_value", "p_adjusted"]
    pd.testing.assert_frame_equal(names["genes"], run.features())
    np.testing.assert_allclose(names["effects"][numbers], run.features()[numbers], rtol=1e-6)
    verdict = run.table("global").query("primary")["p_value"]
    np.testing.assert_allclose(names["verdict"]["p_value"], verdict, rtol=1e-6)


def test_the_readme_shows_what_the_demo_prints(cli):
    ((_, shown),) = blocks(PAGES[ROOT / "README.md"], "text")
    result = cli("demo", "--direct")
    assert " ".join(shown.split()) in " ".join(result.out.split())
    assert sum(len(textwrap.wrap(line, 80)) or 1 for line in result.out.splitlines()) <= 29


def test_commands_that_need_a_service_at_least_parse(tmp_path, monkeypatch):
    (tmp_path / "runs").mkdir()  # the commands on a root require that it exists
    monkeypatch.chdir(tmp_path)
    lines = [
        line
        for text in PAGES.values()
        for _, code in blocks(text, "console")
        for line in code.splitlines()
    ]
    calls = [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("hdmc ")]
    assert len(calls) >= 3
    for name, *arguments in calls:
        commands.commands[name].make_context(name, arguments)


def test_the_pages_made_from_the_code_are_current_and_name_every_setting():
    for name, write in generate.PAGES.items():
        assert PAGES[ROOT / "docs" / name] == write(), "Run make docs."
    for key in set(hdmc.Config.model_fields) - {"matrix"}:
        assert f"`--{key.replace('_', '-')}`" in PAGES[ROOT / "docs/options.md"]


def test_the_reference_names_every_column():
    for name in set(SCHEMAS) - WORKING_TABLES - {"magnitudes"}:
        row = re.search(rf"^\| `{name}` \|.*", REFERENCE, re.MULTILINE)[0]
        listed = {*re.findall(r"`(\w+)`", row), *(TEST if "*test*" in row else ())}
        listed |= set(SIZE if "*size*" in row else ())
        assert set(SCHEMAS[name].columns) <= listed, name


def test_links_lead_somewhere():
    for path, text in PAGES.items():
        for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", text):
            assert (path.parent / target).exists(), (path, target)
            if anchor:
                titles = re.findall(r"^#+ (.*)", (path.parent / target).read_text(), re.MULTILINE)
                assert anchor in [
                    re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles
                ]
