"""Simulated books, built claim by claim, whose true ultimates are known."""
