"""This package has one thin file for each command: options go in, text and plots come out.

Heavy imports wait until a command runs.
"""
