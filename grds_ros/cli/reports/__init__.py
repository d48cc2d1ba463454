"""What the commands print, as tables or as JSON."""
