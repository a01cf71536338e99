"""The two formats of graph file: edge lists and Matrix Market."""
