"""Typed tables, their checks, readers, built-in figures and builders."""
