"""The manual's examples run, and its links lead somewhere."""

import os
import re
import shlex
import sys
from pathlib import Path

import pytest
from commands import PROGRAMS, copy_block, records_in, run
from made_up_catalogues import failure_test

import mtinv_fx as mt

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PATH = f"{PROGRAMS}{os.pathsep}{os.environ['PATH']}"


def blocks(page, *languages):
    found = re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S)
    return [(language, text) for language, text in found if language in languages]


def agrees(word, shown):
    """The same text; or for a decimal, within one in the last digit that is shown."""
    if not (decimal := re.fullmatch(r"-?\d+\.(\d+)%?", shown)):
        return word == shown
    return abs(float(word.rstrip("%")) - float(shown.rstrip("%"))) < 1.5 * 0.1 ** len(decimal[1])


def test_only_the_last_digit_may_differ():
    assert agrees("26.20", "26.19") and agrees("99.9%", "100.0%")
    assert not (agrees("0.03", "0.01") or agrees("26.21", "26.19") or agrees("2", "3"))


def test_the_readmes_first_command_prints_what_it_shows(tmp_path):
    words = shlex.split(blocks("README.md", "sh")[0][1].splitlines()[0], comments=True)
    assert words[0] == "./run"
    (tmp_path / "mtinv_fx").symlink_to(ROOT / "mtinv_fx")
    done = run(words[1:], cwd=tmp_path, PATH=PATH)
    assert done.returncode == 0, done.stderr
    printed, shown = done.stdout.split(), blocks("README.md", "text")[0][1].split()
    for word, expected in zip(printed, shown, strict=True):
        assert agrees(word, expected), (word, expected)


@pytest.mark.slow
def test_the_tutorial(tmp_path):
    """A made-up result stands in for the whole test's, whose inversion is tested elsewhere."""
    mt.save_result(failure_test(60, evidence=False), tmp_path / "core/results")
    files = {"toml": "lab/first.toml", "csv": "core/load.csv"}
    for language, text in blocks("docs/tutorial.md", "sh", *files):
        if language in files:
            (tmp_path / files[language]).write_text(text)
        else:
            done = run(["bash", "-ec", text], cwd=tmp_path, PATH=PATH)
            assert done.returncode == 0, done.stderr
    (record,) = records_in(tmp_path / "lab" / "results")
    assert (len(record["events"]), round(record["speed_factor"], 2)) == (3, 1.02)
    for name in ("setup.png", "results/report.html", "results/events.csv", "trial.csv"):
        assert (tmp_path / "lab" / name).stat().st_size
    for name in ("results/analysis.json", "results/figures/fault.pdf", "late/hudson.pdf"):
        assert (tmp_path / "core" / name).stat().st_size


@pytest.mark.slow
def test_the_python_page(tmp_path):
    copy_block(tmp_path / "block2d")
    code = "\n".join(text for _, text in blocks("docs/python.md", "python"))
    done = run([sys.executable, "-c", code], cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("True") == 3


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings], anchor
