"""The command line: one file for each subcommand, with no numerics."""
