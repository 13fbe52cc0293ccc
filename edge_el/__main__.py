import sys

from edge_el.cli import main

sys.exit(main())
