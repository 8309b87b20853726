"""`python -m wavegate` is the `wavegate` command."""

from wavegate.cli import main

main()
