"""`python -m jaxeon` is the `jaxeon` command."""

from jaxeon.cli.main import main

main()
