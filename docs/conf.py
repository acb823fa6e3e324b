"""How Sphinx builds this folder as a site. The pages load nothing from elsewhere."""

project = "rlamech"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 3  # named as on GitHub, so that one link serves in both places
highlight_language = "text"
default_role = "code"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
add_module_names = False
html_theme = "furo"
html_title = project
html_show_copyright = html_show_sourcelink = False
smartquotes = False
html_static_path = ["_static"]
html_css_files = ["tables.css"]
