"""`python -m unbiasedmc` is the `unbiasedmc` command."""

import sys

from unbiasedmc._cli import main

if __name__ == "__main__":
    sys.exit(main())
