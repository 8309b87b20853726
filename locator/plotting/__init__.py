"""Charts as plain data. The console draws them as SVG, and `--plot` with matplotlib too."""
