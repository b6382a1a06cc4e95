"""One module for each subcommand, with its `command` and its `EXAMPLES`."""
