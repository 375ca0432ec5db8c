"""Dynamic generalised linear models by convex optimisation."""
