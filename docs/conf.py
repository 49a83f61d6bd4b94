"""Sphinx settings. The notebooks are run at every build."""

import spfront

project = "spfront"
author = "The spfront developers"
copyright = author
release = version = spfront.__version__

extensions = ["myst_nb", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]
exclude_patterns = ["_build", "results", "**.ipynb_checkpoints"]
templates_path = ["_templates"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "force"
nb_execution_timeout = 300
nb_execution_raise_on_error = True
nb_merge_streams = True

autodoc_typehints = "none"
numpydoc_show_class_members = False

html_theme = "furo"
html_title = f"spfront {release}"
html_static_path = ["_static"]
html_css_files = ["tables.css"]


def keep_no_signature(app, what, name, obj, options, signature, returns):
    """Sphinx 9.2 fails if numpydoc gives a signature to an exception that has none."""
    return (None, None) if what == "exception" and signature is None else None


def setup(app):
    app.connect("autodoc-process-signature", keep_no_signature, priority=400)
