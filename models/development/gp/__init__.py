"""Gaussian process models of incremental loss ratios."""
