"""Figures, tables and plots of the balancing market."""
