"""Reserving methods, weighted by the industry's record and by the book's own."""
