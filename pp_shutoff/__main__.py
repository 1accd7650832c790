"""`python -m pp_shutoff`."""

import sys

from pp_shutoff.cli import main

if __name__ == "__main__":
    sys.exit(main())
