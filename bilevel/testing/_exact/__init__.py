"""The oracle's search, in rational arithmetic. Nothing here comes from the compiler."""
