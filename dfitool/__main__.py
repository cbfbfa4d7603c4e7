"""This module lets ``python -m dfitool`` run the command line."""

from dfitool.cli.process import main

if __name__ == "__main__":
    main()
