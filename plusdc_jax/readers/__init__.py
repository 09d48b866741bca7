"""From a table to `Comparisons`, one file a layout."""
