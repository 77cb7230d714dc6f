"""Downloads from the operators that have an open service."""
