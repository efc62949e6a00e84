"""From stored results to a paper's table and a page to share, with no simulation."""

from jaxeon.reports.latex import write_latex
from jaxeon.reports.merging import combine
from jaxeon.reports.page import write_html

__all__ = ["combine", "write_html", "write_latex"]
