"""The `grds` command."""
