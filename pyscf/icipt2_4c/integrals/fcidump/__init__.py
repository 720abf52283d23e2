"""Reading and writing FCIDUMP files."""
