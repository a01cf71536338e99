"""Tools that know nothing about matching: compiling, random streams, files, printing and parallel work."""
