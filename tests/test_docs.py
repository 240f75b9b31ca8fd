"""The manual's samples run, its links lead somewhere, and the docstrings are whole."""

import doctest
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
    assert rounded(capsys.readouterr().out) in rounded(PAGES[0].read_text("utf-8"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize(("page", "count"), [("tutorial.md", 8), ("wide.md", 3)])
def test_a_tutorial_shows_what_its_samples_print(page, count, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text, names = (ROOT / "docs" / page).read_text("utf-8"), {}
    pairs = re.findall(r"```python\n(.*?)```\n\n```text\n(.*?)```", text, re.DOTALL)
    for sample, shown in pairs:
        exec(sample, names)
        assert rounded(capsys.readouterr().out) == rounded(shown)
    pyplot.close("all")
    assert len(pairs) == count


def rounded(text):
    """Without the last digits, which differ among instruction sets."""
    return re.sub(r"(\d\.\d)\d+", r"\1", text)


def public_things():
    things = {
        f"fastsvm.{name}": getattr(fastsvm, name)
        for name in [*fastsvm.__all__, "Terms", "Estimates", "FeatureSets"]
    }
    things["fastsvm.distributed.DaskSmoothedSVC"] = fastsvm.distributed.DaskSmoothedSVC
    things["fastsvm.datasets.make_simulation"] = fastsvm.datasets.make_simulation
    return things | {"fastsvm.plot": fastsvm.plot}


def public_functions():
    for thing in public_things().values():
        members = (
            [(thing.__name__, thing)] if inspect.isfunction(thing) else inspect.getmembers(thing)
        )
        for name, member in members:
            own = inspect.isroutine(member) and str(getattr(member, "__module__", "")).startswith(
                "fastsvm"
            )
            if own and name[0] != "_" and name in getattr(thing, "__all__", [name]):
                yield member


def test_the_reference_names_everything_public():
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert [name for name in public_things() if f":: {name}" not in text] == []


@pytest.mark.parametrize(
    "function", dict.fromkeys(public_functions()), ids=lambda x: x.__qualname__
)
def test_a_docstring_has_every_parameter_and_the_result(function):
    signature, text = inspect.signature(function), inspect.getdoc(function)
    listed = text.partition("Parameters\n")[2]
    assert [name for name in signature.parameters if name != "self" and name not in listed] == []
    assert "Returns\n" in text or signature.return_annotation is None


def test_the_docstrings_examples_run():
    runner = doctest.DocTestRunner()
    for thing in dict.fromkeys([*public_things().values(), *public_functions()]):
        runner.run(
            doctest.DocTestParser().get_doctest(inspect.getdoc(thing), {}, str(thing), None, 0)
        )
    assert runner.failures == 0
    assert runner.tries > 30
