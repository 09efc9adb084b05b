"""`python -m queuecheck` is the same as the command."""

import sys

from queuecheck.cli import main

if __name__ == "__main__":
    sys.exit(main())
