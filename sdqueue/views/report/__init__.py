"""A run as one interactive web page that needs no network.

`contents` lists the page's `sheets`, which gather what they show from `parts`, `diagrams`,
`windows`, `kolmogorov` and `charts`. `page` fills the templates with them, using `shapes` for the
diagrams, and embeds the numbers that `data` has packed for the scripts in static/. `live` describes
the model to the solver in static/solver/, so that the reader can change the inputs.
"""

from sdqueue.views.report.page import Download, Page, page

__all__ = ["Download", "Page", "page"]
