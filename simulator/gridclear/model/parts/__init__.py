"""The built-in parts. Each file has one feature, with its equations at the top."""
