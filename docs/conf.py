import os

project = "pyomo_ddcc"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_param = False
myst_heading_anchors = 3
# The build runs the pages that have code cells, and shows their output and pictures.
os.environ.pop("MPLBACKEND", None)  # or the kernel would draw off the page
nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 300
nb_merge_streams = True
exclude_patterns = ["_build"]
html_theme_options = {"page_width": "1150px", "body_max_width": None, "code_font_size": "0.78em"}
