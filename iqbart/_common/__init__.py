"""Arguments, arrays, text, memory and threads: what every other layer uses."""
