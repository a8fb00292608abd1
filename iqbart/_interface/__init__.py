"""The functions that users call, and the classes that they hold."""
