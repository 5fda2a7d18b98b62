from importlib.metadata import version as installed

project = "triqs_nqs"
author = "the triqs_nqs developers"
release = installed(project)

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["deflist"]
myst_heading_anchors = 3

autodoc_member_order = "bysource"
autodoc_typehints = "none"  # ArrayLike would be spelled out over several lines
default_role = "literal"  # docstrings put `code` in single backticks
maximum_signature_line_length = 100
napoleon_use_ivar = True  # so that a property may also be listed under "Attributes"
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
html_static_path = ["style"]
html_css_files = ["manual.css"]


def without_private_constructor(app, what, name, obj, options, signature, returned):
    """Users get these from a function, and never call the class."""
    return ("", None) if name in ("triqs_nqs.Hybridization", "triqs_nqs.Result") else None


def setup(app):
    app.connect("autodoc-process-signature", without_private_constructor, priority=100)


python_use_unqualified_type_names = True  # the modules behind the public names are not public
