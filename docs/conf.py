"""Sphinx settings."""

from skspatial_spec import __version__

project = "skspatial_spec"
release = __version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build"]
myst_heading_anchors = 3
html_theme = "furo"
html_show_copyright = False
autodoc_typehints = "none"
autodoc_default_options = {
    "members": True,
    # scikit-learn documents these itself.
    "exclude-members": "get_metadata_routing, set_output, set_fit_request, set_score_request, "
    "set_transform_request, set_inverse_transform_request, set_predict_request",
}
# These keep the trailing underscores of fitted attributes, and let names share one entry.
strip_signature_backslash = True
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False
sphinx_gallery_conf = {
    "examples_dirs": "../examples/gallery",
    "gallery_dirs": "gallery",
    "within_subsection_order": "FileNameSortKey",
    "capture_repr": (),
    "remove_config_comments": True,
    "download_all_examples": False,
    "write_computation_times": False,
}
