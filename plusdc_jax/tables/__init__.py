"""Files and frames to columns, with errors that point at the line."""
