"""``python -m bayes_io`` is the ``bayes-io`` command."""

import sys

from bayes_io.cli import main

if __name__ == "__main__":
    sys.exit(main())
