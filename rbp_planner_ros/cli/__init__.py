"""The `rbp` command, one file a subcommand."""
