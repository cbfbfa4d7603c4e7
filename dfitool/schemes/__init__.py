"""NEDFI as data, and the formulas that close a scheme. No input or output."""
