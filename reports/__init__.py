"""Figures, HTML reports and Excel workbooks."""
