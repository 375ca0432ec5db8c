"""Whatever in a file could change the answer, and is not settled: each is refused or warned of."""
