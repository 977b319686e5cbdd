"""`caipe demo`: the app beside a real OAuth server. Nothing here is loaded by `caipe serve`."""
