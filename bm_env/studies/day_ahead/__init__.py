"""Figures, tables and plots of the day-ahead market."""
