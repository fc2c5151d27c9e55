"""The tests, in a folder for each package of the library."""
