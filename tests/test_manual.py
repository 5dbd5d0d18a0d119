"""The examples of the README and the manual run, page by page, beside the made-up files of tests/manual."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^```(\S+)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def blocks(page, *languages):
    return [block for block in BLOCK.findall(page.read_text("utf-8")) if block[0] in languages]


def run(examples, folder, monkeypatch):
    shutil.copytree(ROOT / "tests/manual", folder, dirs_exist_ok=True)
    monkeypatch.chdir(folder)
    namespace = {"__name__": "example"}
    for language, text in examples:
        if language == "python":
            exec(compile(text, "example", "exec"), namespace)
            continue
        for command, shown in re.findall(r"^\$ brian2wiring (.*)\n((?:[^$].*\n)*)", text, re.MULTILINE):
            arguments = [sys.executable, "-m", "brian2wiring_cli", *shlex.split(command, comments=True)]
            done = subprocess.run(arguments, capture_output=True, text=True, check=False)
            assert done.returncode == 0, (command, done.stderr)
            # Figures and names depend on the data, so only the verdict before a colon is compared.
            assert done.stdout.startswith(shown.partition(":")[0]), (command, done.stdout)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_the_python_examples_run(page, tmp_path, monkeypatch):
    run(blocks(page, "python"), tmp_path, monkeypatch)


@pytest.mark.commands
@pytest.mark.timeout(1800)
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "console")], ids=lambda page: page.name
)
def test_the_commands_run(page, tmp_path, monkeypatch):
    """A command may need a file that an earlier example in Python has written."""
    examples = blocks(page, "python", "console")
    while examples[-1][0] == "python":
        examples.pop()
    run(examples, tmp_path, monkeypatch)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if page.name != "api.md"], ids=lambda page: page.name
)
def test_a_page_is_plain_markdown_whose_links_lead_somewhere(page):
    text = page.read_text("utf-8")
    assert "```{" not in text
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", text):
        assert (page.parent / target).exists(), target
