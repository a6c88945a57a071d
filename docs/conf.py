"""The settings of the manual's site, which `make docs` builds."""

from importlib.metadata import version as installed_version

from pygments.lexers import TextLexer
from sphinx.highlighting import lexers

project = "blockcost"
release = installed_version(project)

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "cyclopts.sphinx_ext"]
myst_heading_anchors = 3
highlight_language = "text"
lexers["csv"] = TextLexer()

autodoc_member_order = "bysource"
autodoc_typehints = "none"  # The docstrings say what each argument takes, in a reader's words.
default_role = "code"
python_use_unqualified_type_names = True
napoleon_custom_sections = [("Attributes", "params_style")]  # It allows two names on a line.
smartquotes = False  # They would turn the two hyphens of a flag into a dash.

html_theme = "furo"
html_title = project
html_show_copyright = False
html_show_sourcelink = False


def without_private_arguments(app, what, name, member, options, signature, returns):
    """A result is made by its command, so its constructor is not shown."""
    return ("", returns) if "_data" in (signature or "") else None


def setup(app):
    app.connect("autodoc-process-signature", without_private_arguments)
