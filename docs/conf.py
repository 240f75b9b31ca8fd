"""The manual's build."""

import fastsvm

project, release = "fastsvm", fastsvm.__version__
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc"]
exclude_patterns = ["_build"]
html_theme, html_title = "furo", f"fastsvm {release}"
myst_heading_anchors = 3
autodoc_member_order, autodoc_typehints = "groupwise", "none"
numpydoc_show_class_members = False
html_static_path, html_css_files = ["_static"], ["tables.css"]
smartquotes = False  # quotes here are primes and Python strings
