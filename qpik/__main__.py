"""`python -m qpik`."""

import sys

from qpik.cli.main import main

sys.exit(main())
