"""Finding devices, and finding out how to read them."""
