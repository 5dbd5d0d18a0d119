"""Builds the manual: ``make docs``."""

from typer.testing import CliRunner

from brian2wiring_cli.main import COMMANDS, app

project = "brian2wiring"
author = copyright = "The brian2wiring developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title = "furo", project
myst_heading_anchors = 3
default_role = "literal"
napoleon_preprocess_types = True
autodoc_default_options = {"members": True, "inherited-members": "BrianObject,BaseException,tuple"}
autodoc_member_order, autodoc_typehints = "bysource", "description"
autodoc_typehints_description_target = "documented"

#: The menus of the built manual. They stand here, so that every page is plain Markdown.
MENUS = {
    "index": {
        "Begin": "scripts coming-from glossary new",
        "Grow": "skeletons networks circuits experiments tuning evolution ant robustness learning",
        "Read, copy and reason": "connectomes cloning reads formal",
        "Reference": "devices exports formats commands api results limits contributing",
    },
    "results": {"Results": "results/*"},
}


def append_menus(_, page, source):
    for caption, pages in MENUS.get(page, {}).items():
        source[0] += "\n".join(
            ["\n```{toctree}", f":caption: {caption}", ":hidden:", ":glob:", *pages.split(), "```\n"]
        )


def append_help(_, page, source):
    """The page of commands ends with each one's ``--help``, so that it cannot fall behind."""
    for name in COMMANDS if page == "commands" else ():
        text = CliRunner().invoke(app, [name, "--help"], prog_name=project, terminal_width=100).stdout
        source[0] += f"\n## {name}\n\n```text\n{text}```\n"


def setup(sphinx):
    sphinx.connect("source-read", append_menus)
    sphinx.connect("source-read", append_help)
