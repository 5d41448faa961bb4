"""`python -m lovomodel`."""

import sys

from lovomodel._cli import main

if __name__ == "__main__":
    sys.exit(main())
