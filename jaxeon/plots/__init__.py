"""Figures. Each function takes results and a file name; none opens a window."""
