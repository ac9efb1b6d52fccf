"""A scored night as one page for a doctor."""

from eupnea.screening.report.page import render_report

__all__ = ["render_report"]
