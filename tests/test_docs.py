"""The manual's samples run, its links lead somewhere, and it lists the whole API."""

import inspect
import re
from pathlib import Path

import pytest
from matplotlib import pyplot

import fastsvm

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def samples(page):
    return re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", list(filter(samples, PAGES)), ids=lambda page: page.name)
@pytest.mark.filterwarnings("error::fastsvm.InferenceWarning")
def test_samples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for sample in samples(page):
        exec(compile(sample, page.name, "exec"), names)
    pyplot.close("all")
    assert names["fastsvm"] is fastsvm


def test_the_readme_shows_what_its_sample_prints(capsys):
    script = (ROOT / "examples" / "quickstart.py").read_text()
    assert samples(PAGES[0])[0] in script
    exec(script, {})
    assert capsys.readouterr().out in PAGES[0].read_text("utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_api_page_names_everything_public():
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    names = [*fastsvm.__all__, *fastsvm.plot.__all__, *vars(fastsvm.Inference)]
    names += inspect.signature(fastsvm.OnlineSmoothedSVC).parameters
    assert [name for name in names if name[0] != "_" and name not in text] == []
