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
# We use none, and Sphinx fails in looking for those of InputError on Python 3.13.
autodoc_use_type_comments = False
numpydoc_show_class_members = False

html_theme = "furo"
html_title = f"spfront {release}"
html_static_path = ["_static"]
html_css_files = ["tables.css"]
