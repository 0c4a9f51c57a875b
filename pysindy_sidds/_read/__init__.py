"""Check what users bring, and turn it into arrays and settings. Nothing below this checks input."""
