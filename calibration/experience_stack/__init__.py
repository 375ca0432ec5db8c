"""Learns the priors of `experience_stack`: how far a book's own record can be trusted."""
