"""This package looks after the running process: its owner, its progress and its crashes."""

from contextvars import ContextVar

#: This is true in the `dfitool` command, which may change settings of the whole process. A program
#: that only imports dfitool must find those settings as it left them.
owns_process: ContextVar[bool] = ContextVar("owns_process", default=False)
