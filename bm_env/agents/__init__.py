"""Learners behind one protocol."""
