"""The folder where legs are kept, and the rules for using one again."""
