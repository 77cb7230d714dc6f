import sys

from ess_market._cli import main

sys.exit(main())
