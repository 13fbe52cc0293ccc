import sys

from edge_el_tools.cli import main

sys.exit(main())
