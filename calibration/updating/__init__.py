"""Updates a prior version: it is the prior, and the cells that it has not seen are the evidence."""
