"""Sphinx's settings. `make docs` builds the site, by way of build.py."""

import wavefmm

project, release = "wavefmm", wavefmm.__version__
author = "the wavefmm developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
source_suffix = {".md": "markdown", ".Rmd": "markdown"}  # by then, R's vignette is Markdown too
myst_heading_anchors = 3  # so that a link to a heading works both here and in the repository
myst_enable_extensions = ["attrs_inline"]  # for the widths of the vignettes' figures
highlight_language = "text"
smartquotes_action = "D"  # dashes only: a quoted name must be fit to paste

default_role = "py:obj"
nitpicky = True  # a docstring that names something which is not in the reference fails the build
nitpick_ignore_regex = [("py:class", r"(numpy|pandas|collections)\..*")]  # which have no page here
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "wavefmm"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_copy_source = html_show_copyright = False
