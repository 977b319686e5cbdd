"""`caipe import_caipe`: copying people's connections out of a CAIPE database."""
