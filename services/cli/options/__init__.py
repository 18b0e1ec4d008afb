"""Each command's arguments and help. Nothing here imports the numerics, so `--help` and a mistyped flag are quick."""
