"""Figures, tables and plots of the market day."""
