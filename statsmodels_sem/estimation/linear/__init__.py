"""Linear equations on a triangular factor, with their instruments and first stages."""
