"""What `--plot` shows of each command's results. `locator.drawing` draws it."""
