"""Sphinx settings."""

from skspatial_spec import __version__

project = "skspatial_spec"
release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
myst_heading_anchors = 2
html_theme = "furo"
autodoc_typehints = "none"
autodoc_default_options = {"members": True}
# These keep the trailing underscores of fitted attributes, and let names share one entry.
strip_signature_backslash = True
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False
