"""Score-driven models with unobserved components."""
