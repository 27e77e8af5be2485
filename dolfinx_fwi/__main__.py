"""`python -m dolfinx_fwi` is `dolfinx-fwi`."""

import sys

from dolfinx_fwi.cli.main import main

sys.exit(main())
