"""The only code that knows a file format: series, time axes, reading blocks, safe writing."""
