"""`python -m wavegate` is the `wavegate` command."""

from wavegate.shadowing import explaining_shadows

with explaining_shadows():  # `-m` puts the working folder first on the path
    from wavegate.cli import main

main()
