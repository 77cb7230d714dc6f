"""From a file's bytes to columns of numbers and times. Nothing here knows an operator."""
