"""Whether this process is dfitool's own, or that of a program which has imported it."""

from contextvars import ContextVar

owns_process: ContextVar[bool] = ContextVar("owns_process", default=False)
