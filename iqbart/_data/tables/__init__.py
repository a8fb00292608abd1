"""From a table of any library to tidy pandas columns."""
