import sys

from sldg_mpi.cli.main import main

sys.exit(main())
