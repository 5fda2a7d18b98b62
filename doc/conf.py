from importlib.metadata import version as installed

project = "triqs_nqs"
author = "the triqs_nqs developers"
release = installed(project)
extensions = ["myst_parser"]
myst_heading_anchors = 3
html_show_copyright = False
