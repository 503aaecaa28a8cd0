"""``python -m switched_mdt`` is the command ``switched-mdt``."""

import sys

from .experiments.cli import main

sys.exit(main())
