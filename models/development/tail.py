"""The Bondy tail, under the import path that the manual of release 0.1.0 gave."""

from lossbench.models.development.tails.bondy import tail_pattern, with_bondy_tail

__all__ = ["tail_pattern", "with_bondy_tail"]
