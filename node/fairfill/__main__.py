import sys

from fairfill.cli import main

sys.exit(main())
