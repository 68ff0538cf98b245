"""`python -m magnetic_array_mapping` is `magmap`."""

import sys

from .cli.main import main

sys.exit(main())
