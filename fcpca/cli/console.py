"""What reaches stderr: progress, warnings, and errors with their exit codes."""

import errno
import logging
import re
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from fcpca.errors import InputError, Unfinished

USERS_FAULT, OUR_FAULT, INTERRUPTED = 2, 1, 130
# NumPy reports a full disk in its own words, without an error number.
SHORT_WRITE = re.compile(r"\d+ requested and \d+ written|Not enough free space to write")

log = logging.getLogger("fcpca")


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        prefix = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        return prefix + super().format(record)


@contextmanager
def reporting(quiet: bool, verbose: bool) -> Iterator[None]:
    """Log to stderr, and turn an exception into a message and an exit code."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter())
    log.handlers, log.propagate = [handler], False
    log.setLevel(logging.WARNING if quiet else logging.INFO)
    if verbose:
        log.setLevel(logging.DEBUG)
    try:
        yield
    except KeyboardInterrupt:
        log.error("interrupted. Finished work is cached: run the command again to go on.")
        sys.exit(INTERRUPTED)
    except Exception as error:
        if verbose:
            traceback.print_exc()
        code, message = _explain(error)
        log.error("%s", message)
        sys.exit(code)


def _explain(error: Exception) -> tuple[int, str]:
    if isinstance(error, InputError):
        return USERS_FAULT, str(error)
    if isinstance(error, Unfinished):
        return OUR_FAULT, str(error)
    if isinstance(error, MemoryError):
        return (
            USERS_FAULT,
            "out of memory. Use a coarser mesh or fewer --jobs, or ask for more memory.",
        )
    if isinstance(error, OSError):
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) or SHORT_WRITE.match(
            str(error)
        ):
            return USERS_FAULT, (
                f"no space is left for the output folder ({error}). Earlier results are whole. "
                "Free some space and run the command again."
            )
        if error.filename:
            return (
                USERS_FAULT,
                f"{error.filename}: {error.strerror}. Check the path and its permissions.",
            )
    return OUR_FAULT, (
        f"{type(error).__name__}: {error}\nThis is a fault in fcpca. Run the command again with "
        "-v, and report the traceback."
    )
