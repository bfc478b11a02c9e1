"""The `truebeat` command: one module for each subcommand."""
