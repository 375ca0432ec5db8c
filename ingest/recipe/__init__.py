"""`validate --recipe`: the blocks of a file, and a config that reads them."""
