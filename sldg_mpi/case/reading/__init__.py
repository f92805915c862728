"""From a file, a dict and `--set` strings to plain nested dicts and lists."""
