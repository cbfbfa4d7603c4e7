"""One thin file a command: options in, text and plots out. Heavy imports wait until one runs."""
