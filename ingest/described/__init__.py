"""Apply what the user has said of a table, so that the reader sees a plain one."""
