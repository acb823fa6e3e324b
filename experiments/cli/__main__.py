import sys

from rlamech.experiments.cli import main

sys.exit(main())
