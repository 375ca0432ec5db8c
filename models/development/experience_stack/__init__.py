"""The default reserve: methods weighted by the industry's record and the book's own."""
