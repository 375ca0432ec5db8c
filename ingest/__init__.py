"""Readers that turn files and frames into the canonical table."""
