"""The examples that the manual's build leaves out run, and every page's links lead somewhere."""

import re
from pathlib import Path

import jupytext
import pytest
import yaml

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BUILT = yaml.safe_load((ROOT / "mkdocs.yml").read_text("utf-8"))["extra"]["run_by_build"]


def examples(page):
    return "\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))


@pytest.fixture
def scheduler_address():
    from distributed import LocalCluster

    here = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, processes=False, protocol="tcp", **here) as cluster:
        yield cluster.scheduler_address


def write_sounds():
    from tests.audio.test_sounds import RATE, scene, soundfile, write_clips

    write_clips(Path("clips"))
    soundfile.write("dawn.flac", scene(("hiss", 1), ("hum", 1)), RATE)


@pytest.mark.parametrize(
    "page", [one for one in PAGES if examples(one) and one.name not in BUILT], ids=lambda p: p.name
)
def test_examples_run(page, request, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    code, given = examples(page), {"__name__": "example"}
    if "scheduler_address" in code:
        given["scheduler_address"] = request.getfixturevalue("scheduler_address")
    if "read_clips" in code:
        write_sounds()
    exec(compile(code, page.name, "exec"), given)
    if page.name == "README.md":
        assert "1 break in" in capsys.readouterr().out


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.py")), ids=lambda path: path.name)
def test_notebooks_end_with_checks_for_the_build_to_run(path):
    assert jupytext.read(path).cells[-1].source.count("assert ")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    for target, anchor in re.findall(r"]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
