"""Runs, metrics, sweeps and reports."""
