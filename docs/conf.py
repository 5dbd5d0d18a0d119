"""Builds the manual: ``make docs``."""

from typer.testing import CliRunner

from brian2wiring_cli.main import COMMANDS, app

project = "brian2wiring"
author = copyright = "The brian2wiring developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["results/*"]
html_theme, html_title = "furo", project
myst_heading_anchors = 3
default_role = "literal"
napoleon_preprocess_types = True
autodoc_default_options = {"members": True, "inherited-members": "BrianObject,BaseException,tuple"}
autodoc_member_order, autodoc_typehints = "bysource", "description"
autodoc_typehints_description_target = "documented"


def append_help(_, page, source):
    """The page of commands ends with each one's ``--help``, so that it cannot fall behind."""
    for name in COMMANDS if page == "commands" else ():
        text = CliRunner().invoke(app, [name, "--help"], prog_name=project, terminal_width=100).stdout
        source[0] += f"\n## {name}\n\n```text\n{text}```\n"


def setup(sphinx):
    sphinx.connect("source-read", append_help)
