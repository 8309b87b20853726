"""The office's side of updates: keys, the repository and its releases."""
