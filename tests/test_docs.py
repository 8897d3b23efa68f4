"""The manual's examples run, and print what it says that they print.

A toml or csv block whose first line is `# NAME` is that file. In a console block, `$` starts a command, and the
lines after it are an excerpt of its output.
"""

import re
import shlex
import subprocess
import sys

import pytest

import ocp
from ocp._cli.parser import build_parser
from ocp_models import limits
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NUMBER = re.compile(r"(?<![\w.])-?\d+\.?\d*(?:e[+-]?\d+)?")
SHOWN = 2e-3  # relative: cost and burden have about the square root of the objective's tolerance


def text(name):
    return (ROOT / name).read_text(encoding="utf-8")


def split(line):
    return " ".join(NUMBER.sub("#", line).split()), [float(number) for number in NUMBER.findall(line)]


def assert_printed(excerpt, output):
    printed = [split(line) for line in output.splitlines()]
    for line in filter(None, excerpt.splitlines()):
        words, numbers = split(line)
        assert (words, pytest.approx(numbers, rel=SHOWN, abs=1e-6)) in printed, f"{line}\nis not in\n{output}"


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md", "docs/model-file.md", "docs/python.md"])
def test_examples_run(page, cli, tmp_path):
    commands, script = [], ""
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", text(page), re.MULTILINE | re.DOTALL):
        if language in ("toml", "csv"):
            (tmp_path / block.split()[1]).write_text(block, encoding="utf-8")
        elif language == "python":
            script += block
        elif language in ("sh", "console"):
            for entry in re.split(r"^\$ ", block, flags=re.MULTILINE) if language == "console" else block.splitlines():
                command, _, excerpt = entry.partition("\n")
                if command.startswith("ocp "):
                    run = cli(*shlex.split(command, comments=True)[1:])
                    assert run.status == 0, f"{command}\n{run.out}{run.err}"
                    assert_printed(excerpt, run.out)
                    commands.append(command)
    assert commands or script
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_reference_has_every_option_name_and_limit():
    commands = build_parser()._subparsers._group_actions[0].choices
    options = {option for command in commands.values() for option in command._option_string_actions}
    assert options - {"-h"} == set(re.findall(r"--[a-z-]*[a-z]", text("docs/cli.md")))
    assert [name for name in ocp.__all__ if not re.search(rf"[`.]{name}\b", text("docs/python.md"))] == []
    listed = text("docs/model-file.md").partition("## Limits")[2]
    for name, value in vars(limits).items():
        if name.isupper():
            assert (f" {value // 10**6} MB" if name.endswith("BYTES") else f" {value:,}") in listed, name


def test_papers_page_is_what_its_command_prints():
    printed = subprocess.check_output([sys.executable, ROOT / "benchmarks" / "papers.py"], encoding="utf-8")
    assert_printed(text("docs/papers.md"), printed)
    assert_printed(printed, text("docs/papers.md"))
