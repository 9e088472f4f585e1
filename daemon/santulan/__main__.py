"""`python -m santulan`."""

from santulan.cli.main import main

main()
