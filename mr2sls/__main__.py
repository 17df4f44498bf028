"""`python -m mr2sls` is `mr2sls`. That can run the paper too, so `replication` puts it together."""

import sys

from replication.cli import main

if __name__ == "__main__":
    sys.exit(main())
