"""`python -m mr2sls` is `mr2sls`."""

import sys

from replication.cli import main

if __name__ == "__main__":
    sys.exit(main())
