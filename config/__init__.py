"""Built-in rigs and soils."""
