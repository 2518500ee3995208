"""The examples in the docs run, and their links lead somewhere.

A page's `python` blocks run in order in one namespace, and the `modelc` lines of its `sh` blocks
run between them, in a folder with copies of specs/ and generated/. A block that starts with
`# file: NAME` is written to that file.
"""

import glob
import re
import shlex
import shutil
from pathlib import Path

import pytest

from tests.helpers import ROOT, invoke

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def run_commands(block):
    for line in block.replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        if words[:1] == ["modelc"]:
            words = [match for word in words for match in sorted(glob.glob(word)) or [word]]  # noqa: PTH207
            result = invoke(*words[1:])
            assert result.code == 0, (line, result.err)


@each_page
def test_examples_run(page, tmp_path, monkeypatch):
    for folder in ("specs", "generated"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__*"))
    monkeypatch.chdir(tmp_path)
    namespace = {}
    blocks = re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
    for language, block in blocks:
        if language == "sh":
            run_commands(block)
        elif named := re.match(r"# file: (\S+)", block):
            Path(named[1]).write_text(block, "utf-8")
        else:
            exec(compile(block, page.name, "exec"), namespace)


@each_page
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`.*?`", "", page.read_text("utf-8"), flags=re.S)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
