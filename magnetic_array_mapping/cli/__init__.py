"""The `magmap` command, one module a subcommand."""
