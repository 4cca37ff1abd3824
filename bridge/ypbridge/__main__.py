"""`python -m ypbridge` is the `ypbridge` command."""

from ypbridge.cli import main

main()
