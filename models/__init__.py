"""Development and forecast models, their registry and the sampler."""
