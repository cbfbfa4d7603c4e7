"""``python -m dfitool``."""

from dfitool.cli.process import main

if __name__ == "__main__":
    main()
