"""What `--plot` shows of each command's results. `locator.plotting` draws it."""
