"""Files in and out, and the bundled robots."""
