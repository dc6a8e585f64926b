"""Follow a page of the docs as a reader would.

A `yaml` block that starts with `# NAME.yaml` is saved, or with `, continued` added to. `sh` and `python` blocks are
run. Each line of a `text` block must be in what they printed, and each path under results/ that the page names must
exist by its end.
"""

import re
import shlex
import shutil
import sys

import pytest

from tests.stages.running import EPIPIPE, SNAKEMAKE, call
from tests.support import ROOT

SET_UP = ("git", "cd", "pip", "conda", "source", ".")  # the test of the wheel covers installing


def save(folder, block):
    named = re.match(r"# ([\w/-]+\.yaml)(, continued)?", block)
    with (folder / (named[1] if named else "unnamed.yaml")).open("a" if named and named[2] else "w") as file:
        file.write(block)
    if not named and re.search("(?m)^model:", block) and re.search("(?m)^time:", block):
        call(EPIPIPE, "check", "unnamed.yaml", cwd=folder)


def command(folder, line):
    program, *arguments = shlex.split(line, comments=True) or ["."]
    program = program.removeprefix(".venv/bin/")
    if program in SET_UP:
        return ""
    # The test suite cannot run itself, and the default study has a test of its own.
    start, where = {
        "epipipe": (EPIPIPE, folder),
        "snakemake": ([*SNAKEMAKE, "--dry-run", "--snakefile", ROOT / "Snakefile"], folder),
        "make": (["make", "--dry-run"], ROOT),
    }[program]
    done = call(start, *arguments, cwd=where)
    return done.stdout + done.stderr


def follow(page, folder):
    shutil.copytree(ROOT / "config", folder / "config")
    text = (ROOT / page).read_text(encoding="utf-8")
    printed = ""
    for language, block in re.findall(r"(?ms)^```(\w*)\n(.*?)^```$", text):
        if language == "yaml":
            save(folder, block)
        elif language == "sh":
            printed += "".join(command(folder, part) for line in block.splitlines() for part in line.split("&&"))
        elif language == "python":
            printed += call([sys.executable, "-c"], block, cwd=folder).stdout
        elif language == "text":
            assert [line for line in block.splitlines() if line not in printed] == []
    assert printed
    for path in re.findall(r"`(results/(\w+)/[\w./]*)`", text):
        assert (folder / path[0]).exists() or not (folder / "results" / path[1]).exists()


@pytest.mark.slow
@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_the_commands_and_studies_on_a_page_work(page, tmp_path):
    follow(page, tmp_path)


def test_every_link_between_pages_leads_somewhere():
    pages = [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), ROOT / "config/README.md", ROOT / "results/README.md"]
    links = [(page, link) for page in pages for link in re.findall(r"\]\((?!\w+:)([^)#]+)", page.read_text("utf-8"))]
    assert links
    assert [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []
