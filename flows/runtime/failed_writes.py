"""Recognise a write that the system refused, whichever library reports it."""

import errno
import os

# Only a write meets these. A library wraps them in its own error, but quotes the system's words.
_REFUSALS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS)
_SQLITE_WORDS = "database or disk is full"
_CODES = {os.strerror(code): code for code in _REFUSALS} | {_SQLITE_WORDS: errno.ENOSPC}


def failed_write(error: BaseException) -> OSError | None:
    """The refusal, such as a full disk, behind an error or its causes. None if there is none."""
    chain = [error]
    while (cause := chain[-1].__cause__ or chain[-1].__context__) and cause not in chain:
        chain.append(cause)
    for each in chain:
        if isinstance(each, OSError) and each.errno in _REFUSALS:
            return each
        for words, code in _CODES.items():
            if words in str(each):
                return OSError(code, os.strerror(code))
    return None
