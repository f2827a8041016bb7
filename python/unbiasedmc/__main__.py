"""The entry point of `python -m unbiasedmc`, which runs the `unbiasedmc` command."""

import sys

from unbiasedmc._cli import main

if __name__ == "__main__":
    sys.exit(main())
