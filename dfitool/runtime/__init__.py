"""What concerns the running process: who owns it, its progress reports, and crashes in C code."""

from contextvars import ContextVar

#: True in the `dfitool` command. A program that imports dfitool keeps its process as it has it.
owns_process: ContextVar[bool] = ContextVar("owns_process", default=False)
